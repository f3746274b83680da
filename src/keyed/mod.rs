//! The sharded map under the keyed locks and limits. It knows no primitive.
//!
//! A key that is held, waited for or reserved from has an ordinary primitive in its entry, which
//! lasts until the last `Visit` to it ends.

pub(crate) mod map;
pub(crate) mod pool;
pub(crate) mod reentry;
pub(crate) mod shard;
pub(crate) mod visit;

/// A `Debug` that shows no key, since keys are often secrets.
macro_rules! opaque_debug {
    ($($name:ident<$($argument:tt),*>),*) => {$(
        impl<K> core::fmt::Debug for $name<$($argument),*> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

pub(crate) use opaque_debug;
