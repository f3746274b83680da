//! Cells that are written once, and then read without waiting.

mod cell;
mod error;
mod init;
mod policy;
mod set_once;
mod storage;

pub use cell::OnceCell;
pub use error::{SetError, SetOnceError};
pub use init::{GetOrInit, GetOrTryInit};
pub use set_once::{SetOnce, SetOnceWait};

/// The constructors, accessors and traits that both cells have, over their field `storage`.
macro_rules! once_methods {
    ($cell:ident) => {
        impl<T> $cell<T> {
            /// An empty cell.
            #[inline]
            #[track_caller]
            pub const fn new() -> Self {
                Self::new_with(None)
            }

            /// A cell that holds `value`, if there is one.
            #[inline]
            #[track_caller]
            pub const fn new_with(value: Option<T>) -> Self {
                Self { storage: Storage::new(crate::hooks::Kind::$cell, value) }
            }

            /// tokio's spelling of [`new`](Self::new).
            #[inline]
            #[track_caller]
            pub const fn const_new() -> Self {
                Self::new()
            }

            /// A cell that holds `value`.
            #[inline]
            #[track_caller]
            pub const fn const_new_with(value: T) -> Self {
                Self::new_with(Some(value))
            }

            /// Whether the cell has its value.
            #[inline]
            pub fn initialized(&self) -> bool {
                self.get().is_some()
            }

            /// The value, if the cell has it. This costs one atomic load.
            #[inline]
            pub fn get(&self) -> Option<&T> {
                self.storage.get()
            }

            /// Takes the value out, if there is one.
            pub fn into_inner(self) -> Option<T> {
                self.storage.into_inner()
            }
        }

        impl<T> Default for $cell<T> {
            #[inline]
            #[track_caller]
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T> From<T> for $cell<T> {
            #[inline]
            #[track_caller]
            fn from(value: T) -> Self {
                Self::const_new_with(value)
            }
        }

        impl<T: Clone> Clone for $cell<T> {
            #[inline]
            #[track_caller]
            fn clone(&self) -> Self {
                Self::new_with(self.get().cloned())
            }
        }

        impl<T: PartialEq> PartialEq for $cell<T> {
            fn eq(&self, other: &Self) -> bool {
                self.get() == other.get()
            }
        }

        impl<T: Eq> Eq for $cell<T> {}

        impl<T: core::fmt::Debug> core::fmt::Debug for $cell<T> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($cell)).field("value", &self.get()).finish()
            }
        }
    };
}

use once_methods;
