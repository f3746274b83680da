use std::cell::Cell;
use std::future::Ready;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;
use std::sync::MutexGuard;

use aqs::*;
use static_assertions::{assert_impl_all, assert_not_impl_any};

type Init<T> = fn() -> Ready<T>;
/// `Sync` but not `Send`.
type Local = MutexGuard<'static, ()>;

assert_impl_all!(
    (CountDownLatch, WaitGroup, Event, Barrier, CyclicBarrier, Phaser, Notify):
    Send, Sync, Unpin, UnwindSafe, RefUnwindSafe
);
assert_impl_all!((WaitGroupTicket<'_>, OwnedWaitGroupTicket): Send, Sync, Unpin);
assert_impl_all!(
    (CountDownLatchWait<'_>, WaitGroupWait<'_>, EventWait<'_>, BarrierWait<'_>): Send, Sync
);
assert_impl_all!((CyclicBarrierWait<'_>, PhaserWait<'_>, Notified<'_>, OwnedNotified): Send, Sync);
assert_impl_all!((SetOnceWait<'_, u8>, GetOrInit<'_, u8, Init<u8>, Ready<u8>>): Send, Sync);

assert_impl_all!((OnceCell<u8>, SetOnce<u8>): Send, Sync, Unpin);
assert_impl_all!((OnceCell<Cell<u8>>, SetOnce<Cell<u8>>): Send);
assert_not_impl_any!(OnceCell<Cell<u8>>: Sync);
assert_not_impl_any!(SetOnce<Cell<u8>>: Sync);
assert_not_impl_any!(OnceCell<Local>: Send, Sync);
assert_not_impl_any!(SetOnce<Local>: Send, Sync);
assert_not_impl_any!(SetOnceWait<'_, Cell<u8>>: Send);
assert_not_impl_any!(GetOrInit<'_, Cell<u8>, Init<Cell<u8>>, Ready<Cell<u8>>>: Send);
assert_not_impl_any!(GetOrTryInit<'_, u8, Init<Rc<u8>>, Ready<Result<u8, Rc<u8>>>>: Send);

assert_not_impl_any!(CyclicBarrier<Box<dyn Fn() + Send>>: Sync);
assert_not_impl_any!(CyclicBarrierWait<'_, Box<dyn Fn() + Send>>: Send);

assert_not_impl_any!(BarrierWait<'_>: Unpin);
assert_not_impl_any!(Notified<'_>: Unpin);

/// The compiler proves a task `Send` for all lifetimes, which is harder than for one.
#[test]
fn a_task_that_borrows_into_its_waits_can_be_spawned() {
    crate::common::bounded(|| {
        let task = async {
            let name = String::from("borrowed");
            let (lazy, eager) = (OnceCell::new(), SetOnce::from(name.as_str()));
            CyclicBarrier::with_action(1, || assert!(!name.is_empty())).wait().await.unwrap();
            lazy.get_or_init(|| async { *eager.wait().await }).await.len()
        };
        // An executor asks for `Send + 'static`, and so does a thread, which needs no reactor.
        let spawned = std::thread::spawn(|| futures::executor::block_on(task));
        assert_eq!(spawned.join().unwrap(), 8);
    });
}
