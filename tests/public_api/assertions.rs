//! Ways to state a property of a type so that the compiler checks it.

pub use std::fmt::Debug;
pub use std::panic::{RefUnwindSafe, UnwindSafe};
pub use std::sync::Arc;

pub use aqs::*;
pub use static_assertions::{assert_impl_all, assert_not_impl_any};

/// Each of the types has each of the traits.
macro_rules! impls {
    (@each [$($type:ty),*] $traits:tt) => {
        $(impls!(@one $type, $traits);)*
    };
    (@one $type:ty, [$($trait:path),*]) => {
        assert_impl_all!($type: $($trait),*);
    };
    ($($type:ty),+: $($trait:path),+) => {
        impls!(@each [$($type),+] [$($trait),+]);
    };
}

/// Each of the types is `Debug`, and has every auto trait.
macro_rules! plain {
    ($($type:ty),+) => {
        impls!($($type),+: Debug, Send, Sync, Unpin, UnwindSafe, RefUnwindSafe);
    };
}

/// Each of the types, written with `'a`, can be used where `'a` is shorter.
macro_rules! covariant {
    ($a:lifetime: $($type:ty),+) => {
        $(const _: () = {
            type Of<$a> = $type;

            fn shorten<'short>(long: Of<'static>, _: &'short ()) -> Of<'short> {
                long
            }
        };)+
    };
}
