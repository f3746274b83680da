//! Latches, barriers, notifications and cells that are set once.

use std::future::Ready;

use crate::pins::*;

// Latches

functions!(CountDownLatch {
    new(u32) -> Self;
    count_down(&Self);
    count(&Self) -> u32;
    wait(&Self) -> CountDownLatchWait<'_>;
});
functions!(WaitGroup {
    new() -> Self;
    ticket(&Self) -> WaitGroupTicket<'_>;
    ticket_owned(Arc<Self>) -> OwnedWaitGroupTicket;
    count(&Self) -> usize;
    wait(&Self) -> WaitGroupWait<'_>;
});
functions!(Event {
    new() -> Self;
    set(&Self);
    reset(&Self);
    is_set(&Self) -> bool;
    wait(&Self) -> EventWait<'_>;
});
constant!(CountDownLatch::new(1), WaitGroup::new(), Event::new());
const _: usize = WaitGroup::MAX_TICKETS;
plain!(CountDownLatch, WaitGroup, WaitGroupTicket<'static>, OwnedWaitGroupTicket, Event);
impls!(WaitGroup, Event: Default);
impls!(WaitGroupTicket<'static>, OwnedWaitGroupTicket: Clone);
waits! {
    CountDownLatchWait<'static> => ();
    WaitGroupWait<'static> => ();
    EventWait<'static> => ();
}

// Barriers

functions!(Barrier {
    new(usize) -> Self;
    wait(&Self) -> BarrierWait<'_>;
});
functions!(BarrierWaitResult {
    is_leader(&Self) -> bool;
});
functions!(CyclicBarrier {
    new(usize) -> Self;
});
functions!([A: Fn()] CyclicBarrier<A> {
    with_action(usize, A) -> Self;
    wait(&Self) -> CyclicBarrierWait<'_, A>;
    reset(&Self);
    is_broken(&Self) -> bool;
    parties(&Self) -> usize;
    arrived(&Self) -> usize;
});
functions!(Phaser {
    new(usize) -> Self;
    register(&Self) -> Result<u32, PhaserError>;
    register_many(&Self, usize) -> Result<u32, PhaserError>;
    arrive(&Self) -> Result<u32, PhaserError>;
    arrive_and_deregister(&Self) -> Result<u32, PhaserError>;
    arrive_and_wait(&Self) -> PhaserWait<'_>;
    wait_for_advance(&Self, u32) -> PhaserWait<'_>;
    terminate(&Self);
    is_terminated(&Self) -> bool;
    phase(&Self) -> u32;
    parties(&Self) -> usize;
    arrived(&Self) -> usize;
});
constant!(Barrier::new(1), CyclicBarrier::new(1), CyclicBarrier::with_action(1, || ()));
constant!(Phaser::new(Phaser::MAX_PARTIES));
constant!(PhaserError::Terminated, PhaserError::NoParties, PhaserError::TooManyParties);
const _: u32 = Phaser::MAX_PHASE;
plain!(Barrier, BarrierWaitResult, CyclicBarrier, BrokenBarrierError, Phaser);
impls!(BarrierWaitResult: Clone);
impls!(BrokenBarrierError: Error, Copy, Eq);
impls!(Phaser: Default);
errors!(PhaserError);
waits! {
    BarrierWait<'static> => BarrierWaitResult;
    CyclicBarrierWait<'static> => Result<BarrierWaitResult, BrokenBarrierError>;
    PhaserWait<'static> => Result<u32, PhaserError>;
}

// Notify

functions!(Notify {
    new() -> Self;
    const_new() -> Self;
    notified(&Self) -> Notified<'_>;
    notified_owned(Arc<Self>) -> OwnedNotified;
    notify_one(&Self);
    notify_last(&Self);
    notify_waiters(&Self);
});
functions!(Notified<'static> {
    enable(Pin<&mut Self>) -> bool;
});
functions!(OwnedNotified {
    enable(Pin<&mut Self>) -> bool;
});
constant!(Notify::new(), Notify::const_new());
plain!(Notify);
impls!(Notify: Default);
waits! {
    Notified<'static> => ();
    OwnedNotified => ();
}

// Cells

macro_rules! cells {
    ($($cell:ident),+) => {$(
        functions!([T] $cell<T> {
            new() -> Self;
            const_new() -> Self;
            new_with(Option<T>) -> Self;
            const_new_with(T) -> Self;
            initialized(&Self) -> bool;
            get(&Self) -> Option<&T>;
            into_inner(Self) -> Option<T>;
        });
        constant!($cell::<u8>::new(), $cell::<u8>::const_new());
        constant!($cell::new_with(Some(1)), $cell::const_new_with(1));
        impls!($cell<u8>: Clone, Debug, Default, Eq, From<u8>, Send, Sync, Unpin);
    )+};
}

type Init<T> = fn() -> Ready<T>;
type Tried<T> = Result<T, char>;

cells!(OnceCell, SetOnce);
functions!([T] OnceCell<T> {
    get_or_init(&Self, Init<T>) -> GetOrInit<'_, T, Init<T>, Ready<T>>;
    get_or_try_init(&Self, Init<Tried<T>>) -> GetOrTryInit<'_, T, Init<Tried<T>>, Ready<Tried<T>>>;
    set(&Self, T) -> Result<(), SetError<T>>;
    get_mut(&mut Self) -> Option<&mut T>;
    take(&mut Self) -> Option<T>;
});
functions!([T] SetOnce<T> {
    set(&Self, T) -> Result<(), SetOnceError<T>>;
    wait(&Self) -> SetOnceWait<'_, T>;
});
functions!([T] SetError<T> {
    AlreadyInitializedError(T) -> Self;
    InitializingError(T) -> Self;
    is_already_init_err(&Self) -> bool;
    is_initializing_err(&Self) -> bool;
});
constant!(SetOnceError(1).0);
plain!(SetError<u8>, SetOnceError<u8>);
impls!(SetError<u8>, SetOnceError<u8>: Error, Eq);
waits! {
    GetOrInit<'static, u8, Init<u8>, Ready<u8>> => &'static u8;
    GetOrTryInit<'static, u8, Init<Tried<u8>>, Ready<Tried<u8>>> => Tried<&'static u8>;
    SetOnceWait<'static, u8> => &'static u8;
}
covariant!('a: Notified<'a>);
