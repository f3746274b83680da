//! What the compiler must know of the public types: their auto traits and their variance.
//!
//! These are checked when the test is built. `tests/compile_fail` has the types that must be invariant.

#![cfg(all(feature = "std", not(aqs_loom)))]
#![expect(dead_code, reason = "most of it is there to be compiled")]

#[macro_use]
mod assertions;

#[cfg(feature = "diagnostics")]
mod diagnostics;
mod framework;
#[cfg(feature = "keyed")]
mod keyed;
#[cfg(feature = "tower")]
mod layers;
mod primitives;
mod threads;
mod waits;
