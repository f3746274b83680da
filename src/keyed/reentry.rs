//! Keeps a key's comparison, which runs under a shard's lock, from taking another such lock.

use core::cell::Cell;

std::thread_local! {
    static COMPARING: Cell<bool> = const { Cell::new(false) };
}

/// A thread that is in a key's `Eq` holds a shard's lock, and could deadlock on any other.
#[inline]
pub(crate) fn assert_may_lock() {
    assert!(!COMPARING.get(), "a key's `Eq` or `Borrow` must not use a keyed lock or limit");
}

#[inline]
pub(super) fn compare(keys: impl FnOnce() -> bool) -> bool {
    struct Done;

    impl Drop for Done {
        #[inline]
        fn drop(&mut self) {
            COMPARING.set(false);
        }
    }

    COMPARING.set(true);
    let _done = Done;
    keys()
}
