//! The vocabulary of a synchronizer: what is asked, the rules that answer, and their answers.

mod fairness;

use core::fmt;

pub use fairness::Fairness;
#[cfg(feature = "std")]
pub(crate) use fairness::LEASE_NANOS;

/// The largest state. The word's other bits belong to the queue.
pub(crate) const MAX_STATE: u64 = (1 << 52) - 1;

/// The rules that give a [`Synchronizer`](crate::Synchronizer)'s state its meaning.
///
/// ```
/// use aqs::{Policy, Request, Synchronizer, Verdict};
///
/// /// The state counts free seats.
/// struct Seats;
///
/// impl Policy for Seats {
///     fn try_acquire(&self, free: u64, request: Request) -> Verdict {
///         Verdict::grant_or_wait(free.checked_sub(request.arg()))
///     }
///
///     fn release(&self, free: u64, request: Request) -> u64 {
///         free + request.arg()
///     }
/// }
///
/// let table = Synchronizer::new(Seats, 4);
/// let couple = table.try_acquire_shared(2).unwrap();
/// assert!(table.try_acquire_shared(3).is_err());
/// drop(couple);
/// assert_eq!(table.state(), 4);
/// ```
///
/// # Rules are pure
///
/// The *state* is one number, and each method of a policy is a *rule* about that number. A rule
/// must answer from its arguments alone, quickly and without side effects. The synchronizer may run
/// a rule any number of times, on any thread, on behalf of any waiter. It stores the rule's answer
/// only if the state has not changed in the meantime.
///
/// A rule that breaks this contract cannot cause undefined behaviour, but it can do other harm:
///
/// - A rule that gives wrong answers may leave waiters waiting for ever.
/// - A rule deadlocks if it needs its own synchronizer's queue, as it does when it calls `update`
///   or `queue_len`, or drops a wait.
/// - If a rule panics, or returns a state above [`MAX_STATE`](crate::Synchronizer::MAX_STATE), the
///   state is unchanged and the thread that ran the rule panics. If the rule ran on behalf of a
///   waiter, that waiter fails with [`Rejection::Panicked`].
/// - A second panic during the first aborts the process. That happens if a rule panics for two
///   waiters in one state.
pub trait Policy {
    /// Decides what becomes of `request` in `state`.
    ///
    /// This rule runs when the request is made, and again for a waiter as the state changes. A grant
    /// that changes the state waits until its request is first in the queue. A rejection, or a grant
    /// that leaves the state as it is, ends the wait wherever the request stands.
    fn try_acquire(&self, state: u64, request: Request) -> Verdict;

    /// Gives back what a grant took, and returns the new state.
    ///
    /// This rule must undo the grant and do nothing more, because it also runs for a grant that was
    /// never used. That happens when a wait is dropped after its turn came, or is set aside under
    /// [`Leased`](Fairness::Leased). If grants take nothing, return `state`, and make other changes
    /// with [`update`](crate::Synchronizer::update).
    ///
    /// To save a load, the synchronizer may guess that the state is still what the grant left, and
    /// run this rule on that state first. If the guess was wrong, the rule runs again.
    fn release(&self, state: u64, request: Request) -> u64;

    /// Whether `request` goes ahead of the waiters. A holder that locks again or upgrades must go
    /// ahead, because the waiters are waiting for that holder. The default is `false`.
    ///
    /// Such a request can be granted even while others wait. If it has to wait too, it joins the
    /// front of the queue. So if several such requests wait, the latest is first.
    ///
    /// ```
    /// use aqs::{Policy, Request, Synchronizer, Verdict};
    ///
    /// // The state counts one owner's holds. Only that owner asks for `AGAIN`.
    /// struct Reentrant;
    /// const FIRST: u64 = 0;
    /// const AGAIN: u64 = 1;
    ///
    /// impl Policy for Reentrant {
    ///     fn try_acquire(&self, holds: u64, request: Request) -> Verdict {
    ///         Verdict::grant_or_wait((holds == 0 || request.arg() == AGAIN).then_some(holds + 1))
    ///     }
    ///
    ///     fn release(&self, holds: u64, _: Request) -> u64 {
    ///         holds - 1
    ///     }
    ///
    ///     fn overtakes(&self, _: u64, request: Request) -> bool {
    ///         request.arg() == AGAIN
    ///     }
    /// }
    ///
    /// smol::block_on(async {
    ///     let lock = Synchronizer::new(Reentrant, 0);
    ///     let _outer = lock.acquire(FIRST).await.unwrap();
    ///     let mut rival = Box::pin(lock.acquire(FIRST));
    ///     assert!(futures::poll!(&mut rival).is_pending());
    ///
    ///     assert!(lock.try_acquire(AGAIN).is_ok());
    /// });
    /// ```
    fn overtakes(&self, state: u64, request: Request) -> bool {
        let _ = (state, request);
        false
    }

    /// Stops counting a waiter that [`Verdict::enlist`] counted in, and returns the new state. This
    /// rule runs when that waiter is dropped, gives up or is rejected.
    ///
    /// The rule does not run in two cases:
    ///
    /// - The policy would now grant `request` without changing the state. That wait has succeeded.
    /// - The wait fails with [`Rejection::Panicked`]. Nothing then shows whether the state still
    ///   counts the waiter.
    fn withdraw(&self, state: u64, request: Request) -> u64 {
        let _ = request;
        state
    }

    /// Promises that while the first waiter must wait, no waiter behind it could pass, fail or
    /// enlist. To *pass* is to be granted without changing the state. The default is `false`.
    ///
    /// The promise is only for speed. It is true of a lock or a semaphore, where every grant takes
    /// something and closing fails all waiters alike. [`Checker`](crate::Checker) tests it.
    ///
    /// Without the promise, each change of state runs [`try_acquire`](Self::try_acquire) for every
    /// waiter, unless all have made the same request. That takes a few nanoseconds for each waiter.
    /// A thread that queues a request meanwhile is blocked until those runs stop.
    fn serves_in_order(&self) -> bool {
        false
    }

    /// The state when nobody holds anything. Return it only if it is always the same number, and
    /// the synchronizer is usually in that state.
    ///
    /// An acquire then guesses this state instead of loading the real one. A right guess saves
    /// about a nanosecond, and a wrong guess costs a few. A guess never decides an outcome. Under
    /// [`Barging`](Fairness::Barging) there is a second gain: a release that returns to the idle
    /// state can remain a single compare-and-swap even while others wait.
    fn idle_state(&self) -> Option<u64> {
        None
    }

    /// Whether a grant of `request` is taken back, if its wait first learns of the grant in `state`.
    /// The default is `false`.
    ///
    /// A waiter is granted by whoever releases, and finds out when it is next polled. If your
    /// synchronizer can be closed in between, return whether `state` is closed. The grant is then
    /// [released](Self::release), and the wait fails with [`Rejection::Closed`]. So no wait succeeds
    /// after `close` has returned. A guard that a poll has already returned stays valid.
    ///
    /// ```
    /// use aqs::{Policy, Rejection, Request, Synchronizer, Verdict};
    ///
    /// const CLOSED: u64 = 1 << 32;
    ///
    /// /// The state counts free seats, beside a flag.
    /// struct Seats;
    ///
    /// impl Policy for Seats {
    ///     fn try_acquire(&self, state: u64, _: Request) -> Verdict {
    ///         if state & CLOSED != 0 {
    ///             return Verdict::reject(Rejection::Closed);
    ///         }
    ///         Verdict::grant_or_wait(state.checked_sub(1))
    ///     }
    ///
    ///     fn release(&self, state: u64, _: Request) -> u64 {
    ///         state + 1
    ///     }
    ///
    ///     fn revokes(&self, state: u64, _: Request) -> bool {
    ///         state & CLOSED != 0
    ///     }
    /// }
    ///
    /// # futures::executor::block_on(async {
    /// let table = Synchronizer::new(Seats, 0);
    /// let mut wait = std::pin::pin!(table.acquire(1));
    /// assert!(futures::poll!(&mut wait).is_pending());
    /// table.release(1); // This hands the seat to `wait`.
    /// table.update(|state| Some(state | CLOSED)).unwrap();
    /// assert_eq!(wait.await.unwrap_err(), Rejection::Closed);
    /// assert_eq!(table.state(), CLOSED + 1);
    /// # });
    /// ```
    fn revokes(&self, state: u64, request: Request) -> bool {
        let _ = (state, request);
        false
    }
}

/// What a task asks of a [`Policy`]: a mode, and an argument whose meaning the policy defines.
///
/// ```
/// use aqs::Request;
///
/// assert_eq!(Request::Shared(3).arg(), 3);
/// ```
///
/// The queue treats both modes alike. An `Exclusive` request keeps others out only if the policy says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Request {
    /// Made by [`acquire`](crate::Synchronizer::acquire).
    Exclusive(u64),
    /// Made by [`acquire_shared`](crate::Synchronizer::acquire_shared).
    Shared(u64),
}

impl Request {
    /// The argument, in either mode.
    #[inline]
    pub const fn arg(self) -> u64 {
        match self {
            Self::Exclusive(arg) | Self::Shared(arg) => arg,
        }
    }

    #[inline]
    pub(crate) const fn with_arg(self, arg: u64) -> Self {
        match self {
            Self::Exclusive(_) => Self::Exclusive(arg),
            Self::Shared(_) => Self::Shared(arg),
        }
    }
}

/// A [`Policy`]'s answer to a request.
///
/// ```
/// use aqs::{Policy, Request, Synchronizer, Verdict};
///
/// /// Hands out as much as was asked for, or all that is left.
/// struct Budget;
///
/// impl Policy for Budget {
///     fn try_acquire(&self, left: u64, request: Request) -> Verdict {
///         match left.min(request.arg()) {
///             0 => Verdict::wait(),
///             share => Verdict::grant(left - share).with_arg(share),
///         }
///     }
///
///     fn release(&self, left: u64, request: Request) -> u64 {
///         left + request.arg()
///     }
/// }
///
/// let budget = Synchronizer::new(Budget, 7);
/// let share = budget.try_acquire_shared(10).unwrap();
/// assert_eq!(share.request(), Request::Shared(7));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Verdict {
    answer: Answer,
    arg: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Answer {
    Grant(u64),
    Enlist(u64),
    Wait,
    Reject(Rejection),
}

impl Verdict {
    /// Grants the request, and makes `state` the new state.
    ///
    /// A grant that does not change the state takes nothing from anyone. So the request passes at
    /// once, even if others are waiting ahead of it.
    #[inline]
    pub const fn grant(state: u64) -> Self {
        Self { answer: Answer::Grant(state), arg: None }
    }

    /// Makes the request wait until the state changes.
    #[inline]
    pub const fn wait() -> Self {
        Self { answer: Answer::Wait, arg: None }
    }

    /// [`grant`](Self::grant) if there is a new state, and [`wait`](Self::wait) if not.
    #[inline]
    pub const fn grant_or_wait(state: Option<u64>) -> Self {
        match state {
            Some(state) => Self::grant(state),
            None => Self::wait(),
        }
    }

    /// Fails the request, even if others are waiting ahead of it.
    #[inline]
    pub const fn reject(reason: Rejection) -> Self {
        Self { answer: Answer::Reject(reason), arg: None }
    }

    /// Changes the state to `state`, and makes the request wait. Use this to count a waiter in the
    /// state, as a barrier counts each arrival. A request that has been *counted in* like this is
    /// also called *enlisted*.
    ///
    /// The request is counted in and joins the queue in one step, which works like an
    /// [`update`](crate::Synchronizer::update). So the waiter misses no later update. If the wait
    /// ends without a grant, [`Policy::withdraw`] takes the count back.
    ///
    /// [`Policy::try_acquire`] then runs again at once, and later as it does for any waiter. Give
    /// the request a new argument with [`with_arg`](Self::with_arg), so that the policy can tell
    /// that this request has been counted already.
    ///
    /// A request that has had to wait first is counted in where it stands. So the order of counting
    /// can differ from the order of the queue.
    ///
    /// At a barrier, the last arrival must not queue behind the waiters that are waiting for it.
    /// With a plain grant it would wait for its turn for ever. Count that arrival in too, or let it
    /// [overtake](Policy::overtakes).
    ///
    /// A request is counted in only once. After that, this verdict means [`wait`](Self::wait). A
    /// `try_` method is never counted in, and fails instead.
    #[inline]
    pub const fn enlist(state: u64) -> Self {
        Self { answer: Answer::Enlist(state), arg: None }
    }

    /// Replaces the argument of a request that is granted or [counted in](Self::enlist).
    ///
    /// This is how a grant tells its waiter something: [`Guard::request`](crate::Guard::request)
    /// shows the new argument, and [`Policy::release`] receives it.
    #[inline]
    pub const fn with_arg(self, arg: u64) -> Self {
        Self { answer: self.answer, arg: Some(arg) }
    }
}

/// Why a [`Policy`] failed a request instead of having it wait.
///
/// ```
/// use aqs::{Policy, Rejection, Request, Synchronizer, Verdict};
///
/// struct Shut;
///
/// impl Policy for Shut {
///     fn try_acquire(&self, _: u64, _: Request) -> Verdict {
///         Verdict::reject(Rejection::Closed)
///     }
///
///     fn release(&self, state: u64, _: Request) -> u64 {
///         state
///     }
/// }
///
/// let door = Synchronizer::new(Shut, 0);
/// assert_eq!(door.acquire(1).block().unwrap_err(), Rejection::Closed);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Rejection {
    /// The synchronizer has been closed.
    Closed,
    /// What the request was waiting for can no longer happen, as when a party leaves a barrier.
    Broken,
    /// Too many are waiting already.
    Full,
    /// No state could ever grant the request.
    Impossible,
    /// The policy panicked while judging the request in the queue.
    Panicked,
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Closed => "the synchronizer is closed",
            Self::Broken => "the synchronizer is broken",
            Self::Full => "too many requests are waiting",
            Self::Impossible => "the request can never be granted",
            Self::Panicked => "the policy panicked while judging the request",
        })
    }
}

impl core::error::Error for Rejection {}

/// A verdict as the framework acts on it: compared with the state that it was given for.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Ruling {
    /// A grant that leaves the state as it is.
    Pass {
        arg: u64,
    },
    /// A grant that changes the state.
    Take {
        state: u64,
        arg: u64,
    },
    Enlist {
        state: u64,
        arg: u64,
    },
    Wait,
    Reject(Rejection),
}

impl Ruling {
    #[inline]
    pub(crate) fn of(policy: &impl Policy, current: u64, request: Request) -> Self {
        let verdict = policy.try_acquire(current, request);
        let arg = verdict.arg.unwrap_or(request.arg());
        match verdict.answer {
            Answer::Grant(state) if state == current => Self::Pass { arg },
            Answer::Grant(state) => Self::Take { state, arg },
            Answer::Enlist(state) => Self::Enlist { state, arg },
            Answer::Wait => Self::Wait,
            Answer::Reject(reason) => Self::Reject(reason),
        }
    }

    /// As [`of`](Self::of), but panics if the new state is out of range.
    #[inline]
    pub(crate) fn checked(policy: &impl Policy, current: u64, request: Request) -> Self {
        let ruling = Self::of(policy, current, request);
        if let Self::Take { state, .. } | Self::Enlist { state, .. } = ruling {
            in_range(state);
        }
        ruling
    }
}

/// Returns `state`, or panics if it does not fit in the word.
#[inline]
#[track_caller]
pub(crate) const fn in_range(state: u64) -> u64 {
    assert!(state <= MAX_STATE, "the state exceeds Synchronizer::MAX_STATE (2^52 - 1)");
    state
}
