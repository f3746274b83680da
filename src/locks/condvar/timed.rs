//! Timed waits in the shape of `std`: the guard comes back beside a flag, not inside an error.

use core::convert::identity;
use core::time::Duration;

use super::cycle::{Cycle, NoLonger, Notification};
use super::{Condvar, CondvarGuard, NestedHoldError};
use crate::wait::wrap_lent_wait;
use crate::{TimedOut, Timeout, Wait};

impl Condvar {
    /// As [`wait`](Self::wait)`(guard).timeout(duration)`, with the same errors, cancel safety,
    /// fairness and panics. As in `std`, running out of time is not an error: the output is the
    /// guard and a [`WaitTimeoutResult`].
    #[inline]
    #[track_caller]
    pub fn wait_timeout<G: CondvarGuard>(
        &self,
        guard: G,
        duration: Duration,
    ) -> CondvarWaitTimeout<'_, G> {
        CondvarWaitTimeout { wait: self.wait(guard).wait.timeout(duration) }
    }

    /// As [`wait_while`](Self::wait_while)`(guard, condition).timeout(duration)`, with the same
    /// errors, cancel safety, fairness and panics. As in `std`, running out of time is not an
    /// error: the output is the guard and a [`WaitTimeoutResult`].
    ///
    /// `duration` limits the whole wait. It does not start again after a notification.
    #[inline]
    #[track_caller]
    pub fn wait_timeout_while<G, F>(
        &self,
        guard: G,
        duration: Duration,
        condition: F,
    ) -> CondvarWaitTimeoutWhile<'_, G, F>
    where
        G: CondvarGuard,
        F: FnMut(&mut G::Value) -> bool,
    {
        CondvarWaitTimeoutWhile { wait: self.wait_while(guard, condition).wait.timeout(duration) }
    }
}

/// Whether a timed wait on a [`Condvar`] ran out of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether the time ran out. After `wait_timeout`, that means that no notification came. After
    /// `wait_timeout_while`, it means that the condition was still true.
    #[must_use]
    pub const fn timed_out(&self) -> bool {
        self.0
    }
}

fn flagged<G: CondvarGuard>(
    result: Result<Result<G, NestedHoldError<G>>, TimedOut<G>>,
) -> G::Checked<(G, WaitTimeoutResult)> {
    G::checked(match result {
        Ok(in_time) => in_time.map(|guard| (guard, WaitTimeoutResult(false))),
        Err(TimedOut(guard)) => Ok((guard, WaitTimeoutResult(true))),
    })
}

pin_project_lite::pin_project! {
    /// The wait returned by [`Condvar::wait_timeout`]. [`Condvar::wait`] states its cancel safety,
    /// fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct CondvarWaitTimeout<'a, G>
    where
        G: CondvarGuard,
    {
        #[pin]
        wait: Timeout<Cycle<'a, G, Notification>>,
    }
}

wrap_lent_wait!(guarded impl['a, G: CondvarGuard] CondvarWaitTimeout<'a, G> {
    Output = G::Checked<(G, WaitTimeoutResult)>: flagged,
    Kept = G: identity,
});

pin_project_lite::pin_project! {
    /// The wait returned by [`Condvar::wait_timeout_while`]. [`Condvar::wait`] states its cancel
    /// safety, fairness and panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct CondvarWaitTimeoutWhile<'a, G, F>
    where
        G: CondvarGuard,
    {
        #[pin]
        wait: Timeout<Cycle<'a, G, NoLonger<F>>>,
    }
}

wrap_lent_wait!(
    guarded impl['a, G: CondvarGuard, F: FnMut(&mut G::Value) -> bool] CondvarWaitTimeoutWhile<'a, G, F> {
        Output = G::Checked<(G, WaitTimeoutResult)>: flagged,
        Kept = G: identity,
    }
);
