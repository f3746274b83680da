//! A grant that is released on drop, and the refusal of one.

use core::task::Waker;
use core::{fmt, mem};

use super::Handle;
use crate::hooks::{Held, Site, Taken};
use crate::policy::{Rejection, Request};
use crate::queue::{Attempt, Hold, Outcome, Source};
use crate::unwind::on_unwind;

/// A grant from a [`Synchronizer`](crate::Synchronizer), released when this is dropped.
///
/// ```
/// # use aqs::{Policy, Request, Synchronizer, Verdict};
/// # struct Seats;
/// # impl Policy for Seats {
/// #     fn try_acquire(&self, free: u64, request: Request) -> Verdict {
/// #         Verdict::grant_or_wait(free.checked_sub(request.arg()))
/// #     }
/// #     fn release(&self, free: u64, request: Request) -> u64 { free + request.arg() }
/// # }
/// let table = Synchronizer::new(Seats, 4);
/// let mut party = table.try_acquire_shared(3).unwrap();
///
/// // One leaves early.
/// party.set_request(Request::Shared(2));
/// table.release_shared(1);
///
/// drop(party);
/// assert_eq!(table.state(), 4);
/// ```
///
/// A grant that has not been released yet is called a *hold*. Anyone who can reach a synchronizer
/// can release or update it without a guard. So a guard proves that others are kept out only if you
/// keep the synchronizer private.
#[must_use = "the grant is released as soon as the guard is dropped"]
pub struct Guard<H: Handle> {
    /// `None` only while the guard is being forgotten.
    handle: Option<H>,
    hold: Hold,
    record: Held,
}

impl<H: Handle> Guard<H> {
    /// Takes a grant of `request` on the synchronizer behind any [`Handle`], without waiting.
    ///
    /// # Errors
    ///
    /// If the policy rejects the request, or if the request would have to wait, either for the
    /// state to change or behind other waiters. A waiter that has just been served can still cause
    /// this error, until the thread that served it is done with the queue.
    #[inline]
    #[track_caller]
    pub fn try_new(handle: H, request: Request) -> Result<Self, Refusal> {
        Self::try_at(Site::caller(), handle, request, None)
    }

    /// As [`try_new`](Self::try_new), for a wait that the user asked for at `site`.
    #[inline]
    pub(crate) fn try_at(
        site: Site,
        handle: H,
        request: Request,
        waker: Option<&Waker>,
    ) -> Result<Self, Refusal> {
        match handle.queue().try_acquire(request, &|_, _| ()) {
            Attempt::Granted(hold) => Ok(Self::recorded(handle, hold, site, waker)),
            Attempt::Rejected(reason) => Err(Refusal::Rejected(reason)),
            Attempt::Wait(_) | Attempt::Enlist => Err(Refusal::WouldWait),
        }
    }

    /// Makes a guard that will release `request`, without acquiring anything. This is the inverse
    /// of [`forget`](Self::forget).
    #[inline]
    pub const fn adopt(handle: H, request: Request) -> Self {
        Self::new(handle, Hold::new(request))
    }

    #[inline]
    pub(super) const fn new(handle: H, hold: Hold) -> Self {
        Self { handle: Some(handle), hold, record: Held::UNKNOWN }
    }

    /// As [`adopt`](Self::adopt), for a hold that whoever is running has just taken at `site`.
    #[inline]
    pub(crate) fn adopt_at(handle: H, request: Request, site: Site, waker: Option<&Waker>) -> Self {
        Self::recorded(handle, Hold::new(request), site, waker)
    }

    /// The record comes first. A guard that unwinding might drop would have to lie in memory, and
    /// copying it from there costs as much as all the rest of an uncontended lock.
    #[inline(always)]
    fn recorded(handle: H, hold: Hold, site: Site, waker: Option<&Waker>) -> Self {
        // A handle with nothing to drop is a borrow.
        let is_owned = mem::needs_drop::<H>();
        let identity = || &handle.queue().identity;
        let begin = || Held::begin(identity, hold.request(), site, waker, is_owned);
        let record = on_unwind(begin, || handle.queue().release(hold));
        Self { handle: Some(handle), hold, record }
    }

    #[inline]
    pub(super) fn from_outcome(
        outcome: Outcome<H>,
        site: Site,
        waker: &Waker,
    ) -> Result<Self, Rejection> {
        outcome.map(|(handle, hold)| Self::recorded(handle, hold, site, Some(waker)))
    }

    /// The handle through which the guard was acquired.
    #[inline]
    pub fn handle(&self) -> &H {
        self.handle.as_ref().expect("a live guard has its handle")
    }

    /// The request that the guard will release. If the policy [replaced the
    /// argument](crate::Verdict::with_arg), this request has the new argument.
    #[inline]
    pub const fn request(&self) -> Request {
        self.hold.request()
    }

    /// Changes the request that the guard will release. The state does not change.
    ///
    /// Use this to split, merge or downgrade guards.
    #[inline]
    pub fn set_request(&mut self, request: Request) {
        self.hold = Hold::new(request);
        self.record.change(request);
    }

    /// Keeps `rest` of the hold, and gives a guard for `part`.
    #[inline]
    pub(crate) fn split(&mut self, rest: Request, part: Request) -> Self
    where
        H: Clone,
    {
        self.set_request(rest);
        let record = self.record.split(part);
        Self { handle: Some(self.handle().clone()), hold: Hold::new(part), record }
    }

    /// Records that a handle with something to drop is a borrow nonetheless.
    #[inline]
    pub(crate) fn borrowed(mut self, taken: Taken) -> Self {
        self.record.set_borrowed(taken);
        self
    }

    /// Takes the record, for a hold that is kept or released by other means.
    #[inline]
    pub(crate) fn take_record(&mut self) -> Held {
        self.record.take()
    }

    /// Replaces the guard's handle with another handle of the same synchronizer, such as a field of
    /// the present handle.
    ///
    /// If `change` panics, the guard is gone but its hold is not released.
    #[inline]
    pub fn map_handle<G: Handle>(mut self, change: impl FnOnce(H) -> G) -> Guard<G> {
        Guard { hold: self.hold, record: self.take_record(), handle: Some(change(self.forget())) }
    }

    /// Consumes the guard without releasing its hold, and returns the handle.
    #[inline]
    pub fn forget(mut self) -> H {
        self.record.end();
        self.handle.take().expect("a live guard has its handle")
    }
}

impl<H: Handle> Drop for Guard<H> {
    #[inline(always)]
    fn drop(&mut self) {
        self.record.end();
        if let Some(handle) = &self.handle {
            handle.queue().release(self.hold);
        }
    }
}

impl<H: Handle> fmt::Debug for Guard<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").field("request", &self.request()).finish_non_exhaustive()
    }
}

/// Why a `try_` method got no grant.
///
/// ```
/// # use aqs::{Policy, Refusal, Request, Synchronizer, Verdict};
/// # struct Seats;
/// # impl Policy for Seats {
/// #     fn try_acquire(&self, free: u64, request: Request) -> Verdict {
/// #         Verdict::grant_or_wait(free.checked_sub(request.arg()))
/// #     }
/// #     fn release(&self, free: u64, request: Request) -> u64 { free + request.arg() }
/// # }
/// let table = Synchronizer::new(Seats, 4);
/// assert_eq!(table.try_acquire_shared(5).unwrap_err(), Refusal::WouldWait);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Refusal {
    /// The request would have had to wait.
    WouldWait,
    /// The policy rejected the request.
    Rejected(Rejection),
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::WouldWait => f.write_str("the request would have to wait"),
            Self::Rejected(reason) => reason.fmt(f),
        }
    }
}

impl core::error::Error for Refusal {}
