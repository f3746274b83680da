//! The traits of each type that tokio has too, against those of tokio's.

use std::cell::Cell;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::marker::{PhantomData, PhantomPinned};
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};

mod theirs {
    pub use tokio::sync::futures::*;
    pub use tokio::sync::*;
}

/// An inherent constant hides a trait's, but only where its bounds hold.
macro_rules! implements {
    ($type:ty: $bound:path) => {{
        #[allow(dead_code, reason = "one of the two constants is used")]
        trait No {
            const ANSWER: bool = false;
        }
        struct Ask<T>(PhantomData<T>);
        impl<T> No for Ask<T> {}
        #[allow(dead_code, reason = "one of the two constants is used")]
        impl<T: $bound> Ask<T> {
            const ANSWER: bool = true;
        }
        <Ask<$type>>::ANSWER
    }};
}

/// Lists each trait that tokio's type has and ours lacks.
macro_rules! missing {
    ($bounds:tt of $($name:ident $(<$($argument:tt),*>)?),* $(,)?) => {
        [$(missing!(@one $bounds, aqs::$name$(<$($argument),*>)?, theirs::$name$(<$($argument),*>)?)),*]
            .concat()
    };
    (@one [$($bound:path),*], $ours:ty, $theirs:ty) => {
        [$((implements!($theirs: $bound) && !implements!($ours: $bound))
            .then_some(concat!(stringify!($ours), ": ", stringify!($bound)))),*]
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
    };
}

macro_rules! missing_over {
    ($bounds:tt, $value:ty) => {{
        type T = $value;
        missing!($bounds of
            Mutex<T>, MutexGuard<'static, T>, MappedMutexGuard<'static, T>,
            OwnedMutexGuard<T>, OwnedMappedMutexGuard<T>,
            RwLock<T>, RwLockReadGuard<'static, T>, RwLockWriteGuard<'static, T>,
            RwLockMappedWriteGuard<'static, T>, OwnedRwLockReadGuard<T>,
            OwnedRwLockWriteGuard<T>, OwnedRwLockMappedWriteGuard<T>,
            OnceCell<T>, SetError<T>, SetOnce<T>, SetOnceError<T>,
        )
    }};
}

#[test]
fn the_probe_tells_a_missing_trait() {
    assert!(implements!(aqs::TryLockError: Clone) && !implements!(theirs::TryLockError: Clone));
}

#[test]
fn no_plain_type_lacks_a_trait() {
    let missing = missing!(
        [Send, Sync, Unpin, UnwindSafe, RefUnwindSafe, Clone, Debug, Default, Eq, Error, Future] of
        Semaphore, SemaphorePermit<'static>, OwnedSemaphorePermit, Barrier, BarrierWaitResult,
        Notify, Notified<'static>, OwnedNotified, AcquireError, TryAcquireError, TryLockError,
    );
    assert!(missing.is_empty(), "{missing:#?}");
}

#[test]
fn the_generic_types_lack_only_what_the_guide_lists() {
    let missing = [
        missing_over!([Clone, Debug, Default, Display, Eq, Error, From<u8>, Deref, DerefMut], u8),
        missing_over!([Send, Sync, Unpin, UnwindSafe, RefUnwindSafe], u8),
        missing_over!([Send, Sync, UnwindSafe, RefUnwindSafe], Cell<u8>),
        missing_over!([Send, Sync], std::sync::MutexGuard<'static, u8>),
        missing_over!([Unpin], PhantomPinned),
    ];
    let missing: Vec<_> = missing.concat().iter().map(|line| line.replace(' ', "")).collect();
    assert_eq!(missing, ["aqs::RwLockWriteGuard<'static,T>:RefUnwindSafe"]);
}
