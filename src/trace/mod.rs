//! The hooks that feed diagnostics, which are nothing without that feature.
