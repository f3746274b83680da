//! What the queue does with a policy's answers, played out on plain data.

use alloc::vec::Vec;
use core::fmt;

use super::error::{CheckErrorKind, State};
use super::{CheckStep, Checker};
use crate::policy::{MAX_STATE, Policy, Request, Ruling};

/// A synchronizer between two steps, as a [`Checker`]'s invariants see it.
///
/// ```
/// use aqs::CheckSnapshot;
///
/// fn one_holder_at_most(now: &CheckSnapshot) -> bool {
///     now.holders.len() <= 1
/// }
/// assert!(one_holder_at_most(&CheckSnapshot::default()));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct CheckSnapshot {
    /// The state.
    pub state: u64,
    /// The grants that have not been released, sorted. Each is the request that
    /// [`Guard::request`](crate::Guard::request) would return.
    pub holders: Vec<Request>,
    /// The requests that were [counted in](crate::Verdict::enlist) and still wait, first to last.
    pub enlisted: Vec<Request>,
}

impl CheckSnapshot {
    pub(super) fn set_state(&mut self, state: u64) -> Result<(), CheckErrorKind> {
        self.state = state;
        in_range(state).map(drop)
    }
}

impl fmt::Display for CheckSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "state {}", State(self.state))?;
        for (name, requests) in [("holders", &self.holders), ("enlisted", &self.enlisted)] {
            if !requests.is_empty() {
                write!(f, ", {name} {requests:?}")?;
            }
        }
        Ok(())
    }
}

fn in_range(state: u64) -> Result<u64, CheckErrorKind> {
    if state <= MAX_STATE { Ok(state) } else { Err(CheckErrorKind::OutOfRange(state)) }
}

/// A step, with the position of whatever takes it.
#[derive(Clone, Copy)]
pub(super) enum Move {
    Acquire(Request),
    Release { holder: usize },
    GiveUp { waiter: usize },
    Update { update: usize },
}

impl<P: Policy> Checker<'_, P> {
    /// Everything that could happen next.
    pub(super) fn moves(
        &self,
        now: &CheckSnapshot,
        requests: &[Request],
    ) -> Vec<(CheckStep, Move)> {
        let has_idle_task = now.holders.len() + now.enlisted.len() < self.max_tasks;
        let acquires = (requests.iter().filter(|_| has_idle_task))
            .map(|&request| (CheckStep::Acquire(request), Move::Acquire(request)));
        let releases = (now.holders.iter().enumerate())
            .map(|(holder, &held)| (CheckStep::Release(held), Move::Release { holder }));
        let give_ups = (now.enlisted.iter().enumerate())
            .map(|(waiter, &request)| (CheckStep::GiveUp(request), Move::GiveUp { waiter }));
        let updates = (self.updates.iter().enumerate())
            .map(|(update, &(name, _))| (CheckStep::Update(name), Move::Update { update }));
        acquires.chain(releases).chain(give_ups).chain(updates).collect()
    }

    /// Makes a move, and then serves the enlisted.
    pub(super) fn play(&self, now: &mut CheckSnapshot, next: Move) -> Result<(), CheckErrorKind> {
        match next {
            Move::Acquire(request) => self.acquire(now, request)?,
            Move::Release { holder } => {
                let held = now.holders.remove(holder);
                now.set_state(self.policy.release(now.state, held))?;
            }
            Move::GiveUp { waiter } => {
                let request = now.enlisted.remove(waiter);
                match self.rule(now.state, request) {
                    Ruling::Pass { arg } => now.holders.push(request.with_arg(arg)),
                    _ => now.set_state(self.policy.withdraw(now.state, request))?,
                }
            }
            Move::Update { update } => {
                now.set_state((self.updates[update].1)(now.state).unwrap_or(now.state))?;
            }
        }
        self.dispatch(now)?;
        now.holders.sort_unstable();
        Ok(())
    }

    /// Serves the first until it must wait, and then any that passes or fails where it stands.
    fn dispatch(&self, now: &mut CheckSnapshot) -> Result<(), CheckErrorKind> {
        loop {
            while !now.enlisted.is_empty() && self.serve(now, 0)? {}
            match now.enlisted.iter().position(|&it| self.needs_no_turn(now.state, it)) {
                Some(waiter) if !self.policy.serves_in_order() => self.serve(now, waiter)?,
                _ => return Ok(()),
            };
        }
    }

    pub(super) fn needs_no_turn(&self, state: u64, request: Request) -> bool {
        matches!(self.rule(state, request), Ruling::Pass { .. } | Ruling::Reject(_))
    }

    pub(super) fn rule(&self, state: u64, request: Request) -> Ruling {
        Ruling::of(&self.policy, state, request)
    }

    fn acquire(&self, now: &mut CheckSnapshot, request: Request) -> Result<(), CheckErrorKind> {
        let before = now.state;
        match self.rule(before, request) {
            Ruling::Pass { arg } => self.grant(now, request.with_arg(arg), before, before),
            Ruling::Take { state, arg } => {
                // With a holder left, its release might free the waiter instead.
                let is_stuck = now.holders.is_empty()
                    && self.is_trip(now, in_range(state)?)
                    && !self.policy.overtakes(before, request);
                if is_stuck {
                    return Err(CheckErrorKind::Deadlock(request));
                }
                self.grant(now, request.with_arg(arg), state, before)
            }
            Ruling::Enlist { state, arg } => {
                now.set_state(state)?;
                let enlisted = request.with_arg(arg);
                now.enlisted.push(enlisted);
                let is_counted = (state ^ before) & !self.unrestored_bits != 0;
                let waits = !self.serve(now, now.enlisted.len() - 1)?;
                if waits && is_counted && self.policy.withdraw(state, enlisted) == state {
                    return Err(CheckErrorKind::NotWithdrawn(request));
                }
                Ok(())
            }
            Ruling::Wait | Ruling::Reject(_) => Ok(()),
        }
    }

    /// Judges an enlisted waiter, and returns whether its wait is over.
    fn serve(&self, now: &mut CheckSnapshot, waiter: usize) -> Result<bool, CheckErrorKind> {
        let before = now.state;
        let request = now.enlisted[waiter];
        match self.rule(before, request) {
            Ruling::Take { state, arg }
                if waiter == 0 || self.policy.overtakes(before, request) =>
            {
                now.enlisted.remove(waiter);
                let withdrawn = self.policy.withdraw(before, request);
                self.grant(now, request.with_arg(arg), state, withdrawn)?;
            }
            // Its arrival is spent, or is counted until it releases: only an invariant can tell.
            Ruling::Pass { arg } => {
                now.enlisted.remove(waiter);
                now.holders.push(request.with_arg(arg));
            }
            Ruling::Reject(_) => {
                now.enlisted.remove(waiter);
                now.set_state(self.policy.withdraw(before, request))?;
            }
            Ruling::Take { .. } | Ruling::Enlist { .. } | Ruling::Wait => return Ok(false),
        }
        Ok(true)
    }

    /// Grants `held`, and tests that releasing it at once would undo that, or else lead to
    /// `unasked`: the state had the request never been made.
    fn grant(
        &self,
        now: &mut CheckSnapshot,
        held: Request,
        state: u64,
        unasked: u64,
    ) -> Result<(), CheckErrorKind> {
        let before = now.state;
        let is_trip = self.is_trip(now, in_range(state)?);
        now.state = state;
        now.holders.push(held);
        if is_trip {
            return Ok(());
        }
        let released = self.policy.release(state, held);
        let restores = |target: u64| (released ^ target) & !self.unrestored_bits == 0;
        if restores(before) || restores(unasked) {
            Ok(())
        } else {
            Err(CheckErrorKind::NotGivenBack { held, expected: unasked, released })
        }
    }

    /// Whether changing to `state` ends the first enlisted wait, which no release could undo.
    fn is_trip(&self, now: &CheckSnapshot, state: u64) -> bool {
        let waits = |state, request| {
            matches!(self.rule(state, request), Ruling::Wait | Ruling::Enlist { .. })
        };
        now.enlisted.first().is_some_and(|&first| waits(now.state, first) && !waits(state, first))
    }
}
