//! Policies, synchronizers and conditions.

use std::rc::Rc;

use crate::pins::*;

/// Has only the required methods, so that a new one breaks it.
pub struct Least;

impl Policy for Least {
    fn try_acquire(&self, state: u64, _: Request) -> Verdict {
        Verdict::grant(state)
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state
    }
}

type Core = Synchronizer<Least>;
type Lent = &'static Core;

/// Has only the required items, as [`Least`] has.
struct Wrapper(Core);

impl Handle for Wrapper {
    type Policy = Least;

    fn synchronizer(&self) -> &Core {
        &self.0
    }
}

functions!(Least {
    overtakes(&Self, u64, Request) -> bool;
    withdraw(&Self, u64, Request) -> u64;
    idle_state(&Self) -> Option<u64>;
});
static_assertions::assert_obj_safe!(Policy);

functions!(Request {
    Exclusive(u64) -> Self;
    Shared(u64) -> Self;
    arg(Self) -> u64;
});
functions!(Verdict {
    grant(u64) -> Self;
    wait() -> Self;
    grant_or_wait(Option<u64>) -> Self;
    reject(Rejection) -> Self;
    enlist(u64) -> Self;
    with_arg(Self, u64) -> Self;
});
constant!(Request::Shared(1).arg(), Verdict::grant(1).with_arg(1), Verdict::enlist(1));
constant!(Verdict::wait(), Verdict::grant_or_wait(None), Verdict::reject(Rejection::Closed));
constant!(Rejection::Broken, Rejection::Full, Rejection::Impossible, Rejection::Panicked);
constant!(Fairness::Fifo, Fairness::Barging, Fairness::Leased);
const _: Duration = Fairness::LEASE;
const _: (u32, u64) = (Fairness::MAX_OVERTAKES, Core::MAX_STATE);
const _: () = assert!(Core::MAX_STATE >= (1 << 52) - 1);

/// Users may match these without a wildcard.
fn exhaustive(request: Request, refusal: Refusal) {
    let (Request::Exclusive(_) | Request::Shared(_)) = request;
    let (Refusal::WouldWait | Refusal::Rejected(_)) = refusal;
}

plain!(Request, Verdict, Fairness, Core, Condition, Guard<Lent>, Guard<Arc<Core>>);
impls!(Request: Copy, Ord, Hash);
impls!(Verdict: Copy, Eq);
impls!(Fairness: Copy, Default, Eq, Hash);
errors!(Rejection, Refusal);
impls!(Core, Lent, Rc<Core>, Arc<Core>, Arc<Wrapper>: Handle<Policy = Least>);

functions!([P: Policy] Synchronizer<P> {
    new(P, u64) -> Self;
    with_fairness(P, u64, Fairness) -> Self;
    policy(&Self) -> &P;
    state(&Self) -> u64;
    update(&Self, fn(u64) -> Option<u64>) -> Result<u64, u64>;
    acquire(&Self, u64) -> Acquire<&Self>;
    acquire_shared(&Self, u64) -> Acquire<&Self>;
    acquire_owned(Arc<Self>, u64) -> Acquire<Arc<Self>>;
    acquire_shared_owned(Arc<Self>, u64) -> Acquire<Arc<Self>>;
    try_acquire(&Self, u64) -> Result<Guard<&Self>, Refusal>;
    try_acquire_shared(&Self, u64) -> Result<Guard<&Self>, Refusal>;
    try_acquire_owned(Arc<Self>, u64) -> Result<Guard<Arc<Self>>, Refusal>;
    try_acquire_shared_owned(Arc<Self>, u64) -> Result<Guard<Arc<Self>>, Refusal>;
    release(&Self, u64);
    release_shared(&Self, u64);
    has_waiters(&Self) -> bool;
    queue_len(&Self) -> usize;
    waiting_requests(&Self) -> Vec<Request>;
});
functions!([H: Handle] Acquire<H> {
    new(H, Request) -> Self;
});
functions!([H: Handle] Guard<H> {
    try_new(H, Request) -> Result<Self, Refusal>;
    adopt(H, Request) -> Self;
    handle(&Self) -> &H;
    request(&Self) -> Request;
    set_request(&mut Self, Request);
    map_handle(Self, fn(H) -> Lent) -> Guard<Lent>;
    forget(Self) -> H;
});
functions!(Condition {
    new() -> Self;
    latching() -> Self;
    wait(&Self, Guard<Lent>) -> ConditionWait<'_, Lent>;
    listen(&Self) -> Listen<&Self>;
    signal(&Self, &Guard<Lent>);
    signal_all(&Self, &Guard<Lent>);
    notify_one(&Self);
    notify_last(&Self);
    notify_all(&Self);
    has_waiters(&Self) -> bool;
    queue_len(&Self) -> usize;
});
functions!([C: std::ops::Deref<Target = Condition>] Listen<C> {
    new(C) -> Self;
    enable(Pin<&mut Self>) -> bool;
});
impls!(Condition: Default);
constant!(Core::new(Least, 0), Core::with_fairness(Least, 0, Fairness::Barging));
constant!(Condition::new(), Condition::latching());
constant!(Acquire::new(Core::new(Least, 0), Request::Shared(1)));
constant!(Guard::adopt(Core::new(Least, 0), Request::Shared(1)));
covariant!('a: Guard<&'a Core>);

// Others point into these once they have been polled, so they must be pinned first.
assert_not_impl_any!(Acquire<Lent>: Unpin);
assert_not_impl_any!(ConditionWait<'static, Lent>: Unpin);
assert_not_impl_any!(Listen<&'static Condition>: Unpin);
assert_not_impl_any!(MutexLock<'static, u8>: Unpin);

waits! {
    Acquire<Lent> => Result<Guard<Lent>, Rejection>;
    ConditionWait<'static, Lent> => Result<Guard<Lent>, Rejection>, keeps Guard<Lent>;
    Listen<&'static Condition> => ();
}
