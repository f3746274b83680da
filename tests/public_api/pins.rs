//! Ways to state a promise so that the compiler checks it.

pub use std::error::Error;
pub use std::fmt::{Debug, Display};
pub use std::hash::Hash;
pub use std::panic::{RefUnwindSafe, UnwindSafe};
pub use std::pin::Pin;
pub use std::sync::Arc;
pub use std::task::{Context, Poll};
pub use std::time::{Duration, Instant};

pub use aqs::*;
pub use futures::Stream;
pub use static_assertions::{assert_impl_all, assert_not_impl_any};

/// A type's functions and their signatures, for all arguments within the bounds in brackets.
macro_rules! functions {
    ([$($generics:tt)*] $type:ty { $($name:ident($($argument:ty),*) $(-> $output:ty)?;)* }) => {
        const _: () = {
            trait Signatures {
                fn pin();
            }

            impl<$($generics)*> Signatures for $type {
                fn pin() {
                    $(let _: fn($($argument),*) $(-> $output)? = Self::$name;)*
                }
            }
        };
    };
    ($type:ty { $($functions:tt)* }) => {
        functions!([] $type { $($functions)* });
    };
}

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

/// Each of the types is an error that can be copied, compared and sent anywhere.
macro_rules! errors {
    ($($type:ty),+) => {
        plain!($($type),+);
        impls!($($type),+: Error, Copy, Eq, Hash);
    };
}

/// Each of the expressions can be the value of a `const`.
macro_rules! constant {
    ($($value:expr),+ $(,)?) => {
        $(const _: () = {
            let _value = std::mem::ManuallyDrop::new($value);
        };)+
    };
}

/// Waits, each with its output and, if it is lent something, what it hands back on giving up.
macro_rules! waits {
    (@kept) => { () };
    (@kept $kept:ty) => { $kept };
    ($($wait:ty => $output:ty $(, keeps $kept:ty)?;)+) => {$(
        impls!($wait: Debug, Send, Sync, futures::future::FusedFuture);
        impls!($wait: Wait<Output = $output, Kept = waits!(@kept $($kept)?)>);
        const _: () = {
            #[expect(unused_imports, reason = "it is used only if a method is not inherent")]
            use $crate::pins::runtime::Rival;

            functions!($wait {
                timeout(Self, Duration) -> Timeout<Self>;
                deadline(Self, Instant) -> Timeout<Self>;
                until(Self, std::future::Ready<u8>) -> Until<Self, std::future::Ready<u8>>;
                block(Self) -> $output;
            });
        };
    )+};
}

pub mod runtime {
    /// Stands for a runtime's extension trait, which only an inherent method wins against.
    pub trait Rival {
        fn timeout(&self) {}
        fn deadline(&self) {}
        fn until(&self) {}
        fn block(&self) {}
    }

    impl<F: Future> Rival for F {}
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
