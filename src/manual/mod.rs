//! The manual. If you are new, start with [Choosing a lock or a limit](choosing).
//!
//! These modules hold no code. Each is a page of the package's `docs/` folder, which also has
//! `design.md` and `verification.md` for contributors.

/// Publishes a page, and runs its Rust as doctests when the given features are on.
///
/// A page defines its links at its foot, as paths of files. Markdown keeps the first definition of a
/// link, so `links.md` goes first and points them at modules. `tests/manual.rs` writes that file.
macro_rules! page {
    ($name:ident, $file:literal $(, $tested:meta)*) => {
        #[cfg_attr(not(doctest), doc = include_str!("links.md"))]
        #[cfg_attr(
            any(not(doctest), all($($tested),*)),
            doc = include_str!(concat!("../../docs/", $file))
        )]
        pub mod $name {}
    };
}

page!(cancellation, "cancellation.md");
page!(choosing, "choosing.md");
page!(custom_synchronizers, "custom-synchronizers.md");
page!(diagnostics, "diagnostics.md", feature = "diagnostics");
// The package aqs-redis runs this page's Rust.
page!(fleet, "fleet.md", any());
page!(from_governor, "from-governor.md", feature = "http");
page!(from_java, "from-java.md");
page!(from_tokio, "from-tokio.md");
page!(keys, "keys.md", feature = "keyed");
page!(metrics, "metrics.md", feature = "metrics");
page!(overload, "overload.md", feature = "http");
page!(performance, "performance.md");
page!(rate_limiting, "rate-limiting.md");
page!(servers, "servers.md", feature = "http");
page!(time, "time.md", feature = "tokio-time");

#[cfg(all(doctest, feature = "http", feature = "diagnostics"))]
#[doc = include_str!("../../README.md")]
mod readme {}
