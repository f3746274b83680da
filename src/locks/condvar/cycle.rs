//! The loop behind every wait on a `Condvar`: check, release, be notified, lock again.

use core::pin::Pin;
use core::task::{Context, Poll, ready};

use futures_core::FusedFuture;

use super::{CondvarGuard, NestedHoldError};
use crate::hooks::Site;
use crate::locks::granted;
use crate::{Condition, ConditionWait, Wait};

/// Says when a [`Cycle`] is over. It is always asked with the lock held.
pub(super) trait Goal<G> {
    fn is_met(&mut self, guard: &mut G, notified: bool) -> bool;
}

pub(super) struct Notification;

impl<G> Goal<G> for Notification {
    fn is_met(&mut self, _: &mut G, notified: bool) -> bool {
        notified
    }
}

pub(super) struct NoLonger<F>(pub(super) F);

impl<G: CondvarGuard, F: FnMut(&mut G::Value) -> bool> Goal<G> for NoLonger<F> {
    fn is_met(&mut self, guard: &mut G, _: bool) -> bool {
        !(self.0)(guard.value())
    }
}

pin_project_lite::pin_project! {
    /// It has its guard until the first poll, then a wait, and neither once it is over.
    pub(super) struct Cycle<'a, G, E>
    where
        G: CondvarGuard,
    {
        condition: &'a Condition,
        guard: Option<G>,
        #[pin]
        wait: Option<ConditionWait<'a, G::Handle>>,
        goal: E,
        site: Site,
    }
}

impl<'a, G: CondvarGuard, E> Cycle<'a, G, E> {
    #[inline]
    #[track_caller]
    pub(super) const fn new(condition: &'a Condition, guard: G, goal: E) -> Self {
        Self { condition, guard: Some(guard), wait: None, goal, site: Site::caller() }
    }

    /// Gives the guard, and whether a notification came with it. `step` polls the wait for them.
    fn poll_guard(
        self: Pin<&mut Self>,
        step: impl FnOnce(Pin<&mut ConditionWait<'a, G::Handle>>) -> Poll<(G, bool)>,
    ) -> Poll<(G, bool)> {
        let mut this = self.project();
        let Some(wait) = this.wait.as_mut().as_pin_mut() else {
            let guard = this.guard.take().expect("a wait was polled after it had finished");
            return Poll::Ready((guard, false));
        };
        let relocked = ready!(step(wait));
        this.wait.set(None);
        Poll::Ready(relocked)
    }
}

impl<G: CondvarGuard, E: Goal<G>> Future for Cycle<'_, G, E> {
    type Output = Result<G, NestedHoldError<G>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        loop {
            let (mut guard, notified) = ready!(self.as_mut().poll_guard(|wait| {
                wait.poll(cx).map(|outcome| (G::from_hold(granted(outcome)), true))
            }));
            let mut this = self.as_mut().project();
            if this.goal.is_met(&mut guard, notified) {
                return Poll::Ready(Ok(guard));
            }
            this.wait.set(Some(ConditionWait::at(*this.site, this.condition, guard.into_hold()?)));
        }
    }
}

impl<G: CondvarGuard, E: Goal<G>> Wait for Cycle<'_, G, E> {
    type Kept = G;

    fn poll_give_up(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Self::Output, G>> {
        let (mut guard, notified) = ready!(self.as_mut().poll_guard(|wait| {
            wait.poll_give_up(cx).map(|result| match result {
                Ok(outcome) => (G::from_hold(granted(outcome)), true),
                Err(hold) => (G::from_hold(hold), false),
            })
        }));
        let is_met = self.project().goal.is_met(&mut guard, notified);
        Poll::Ready(if is_met { Ok(Ok(guard)) } else { Err(guard) })
    }
}

impl<G: CondvarGuard, E: Goal<G>> FusedFuture for Cycle<'_, G, E> {
    fn is_terminated(&self) -> bool {
        self.guard.is_none() && self.wait.is_none()
    }
}
