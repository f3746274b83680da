//! A cyclic barrier's state.
//!
//! | Bits | Meaning |
//! | --- | --- |
//! | the low 48 | how many parties are waiting for the round to fill |
//! | `ACTING` | the round is full, and its leader is running the action |
//! | `BROKEN` | the round has failed, and so does every wait until a reset |
//! | `TRIPS`, `RESETS` | each flips when a round ends that way |
//!
//! Only updates flip the last two, and waiters see every update. So they are enough to name a
//! waiter's round, and to tell it how that round ended.

use crate::{Policy, Rejection, Request, Verdict};

const ACTING: u64 = 1 << 48;
const BROKEN: u64 = 1 << 49;
const TRIPS: u64 = 1 << 50;
const RESETS: u64 = 1 << 51;
const ROUND: u64 = TRIPS | RESETS;

// A request is exclusive if it is a party's, and shared if it only looks on. Once it has enlisted,
// its argument is its round.

/// Joins the round: counted if exclusive, and uncounted if shared.
pub(super) const JOIN: u64 = 1;
/// Waits until no action is running.
pub(super) const AFTER_ACTION: u64 = 2;
/// The argument that the last party is granted.
pub(super) const LEADER: u64 = 3;

pub(super) const fn arrived(state: u64) -> u64 {
    state % ACTING
}

pub(super) const fn is_broken(state: u64) -> bool {
    state & BROKEN != 0
}

const fn is_acting(state: u64) -> bool {
    state & ACTING != 0
}

const fn broken(state: u64) -> u64 {
    state & ROUND | BROKEN
}

/// The update that ends a round whose action has run.
pub(super) const fn trip(state: u64) -> Option<u64> {
    Some(state & ROUND ^ TRIPS)
}

/// The update that fails a round and starts afresh. A full round is past failing this way.
pub(super) const fn reset(state: u64) -> Option<u64> {
    if is_acting(state) { None } else { Some(state & ROUND ^ RESETS) }
}

pub(crate) struct Breakable {
    pub(super) parties: usize,
}

impl Breakable {
    #[inline]
    fn arrive(&self, state: u64) -> Verdict {
        if is_acting(state) {
            Verdict::reject(Rejection::Full)
        } else if arrived(state) + 1 == self.parties as u64 {
            Verdict::grant(state & ROUND | ACTING).with_arg(LEADER)
        } else {
            Verdict::enlist(state + 1).with_arg(state & ROUND)
        }
    }
}

impl Policy for Breakable {
    #[inline]
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        let broken = Verdict::reject(Rejection::Broken);
        match request {
            Request::Shared(AFTER_ACTION) => {
                Verdict::grant_or_wait((!is_acting(state)).then_some(state))
            }
            Request::Exclusive(JOIN) | Request::Shared(JOIN) if is_broken(state) => broken,
            Request::Exclusive(JOIN) => self.arrive(state),
            Request::Shared(JOIN) => Verdict::enlist(state).with_arg(state & ROUND),
            enlisted => match (state ^ enlisted.arg()) & ROUND {
                0 if !is_broken(state) => Verdict::wait(),
                TRIPS => Verdict::grant(state),
                _ => broken,
            },
        }
    }

    /// A leader that lets go without tripping the round has left it, as any party may.
    #[inline]
    fn release(&self, state: u64, request: Request) -> u64 {
        if request.arg() == LEADER { broken(state) } else { state }
    }

    /// The last party goes ahead of those who wait for it.
    #[inline]
    fn overtakes(&self, _: u64, request: Request) -> bool {
        request == Request::Exclusive(JOIN)
    }

    fn withdraw(&self, state: u64, request: Request) -> u64 {
        let is_missed = request == Request::Exclusive(state & ROUND) && !is_acting(state);
        if is_missed { broken(state) } else { state }
    }

    #[inline]
    fn serves_in_order(&self) -> bool {
        true
    }
}

#[cfg(all(test, feature = "alloc"))]
mod tests {
    use super::*;
    use crate::{CheckSnapshot, Checker};

    /// A leader whose action returns gives up its grant by tripping the round, not by releasing.
    struct Tripping(Breakable);

    impl Policy for Tripping {
        fn try_acquire(&self, state: u64, request: Request) -> Verdict {
            self.0.try_acquire(state, request)
        }

        fn release(&self, state: u64, request: Request) -> u64 {
            trip(state).filter(|_| request.arg() == LEADER).unwrap_or(state)
        }

        fn overtakes(&self, state: u64, request: Request) -> bool {
            self.0.overtakes(state, request)
        }

        fn withdraw(&self, state: u64, request: Request) -> u64 {
            self.0.withdraw(state, request)
        }
    }

    fn check(policy: impl Policy, parties: usize) {
        let waiting = |now: &CheckSnapshot| {
            now.enlisted.iter().filter(|it| matches!(it, Request::Exclusive(_))).count()
        };
        let checker = [Request::Exclusive(JOIN), Request::Shared(JOIN)]
            .into_iter()
            .fold(Checker::new(policy, 0), Checker::request)
            .request(Request::Shared(AFTER_ACTION))
            .update("reset", reset)
            .unrestored_bits(!ACTING)
            .invariant("an action has one leader", |now| {
                let leaders = now.holders.iter().filter(|held| held.arg() == LEADER).count();
                leaders == usize::from(is_acting(now.state))
            })
            .invariant("all are counted until the round is full", |now| {
                is_acting(now.state) || arrived(now.state) == waiting(now) as u64
            })
            .invariant("a round holds no more than its parties", |now| waiting(now) < parties)
            .invariant("nobody waits on a round that is over", |now| {
                let is_open = |round| round == now.state & ROUND && !is_broken(now.state);
                now.enlisted.iter().all(|party| is_open(party.arg()))
            });
        assert!(checker.run().unwrap().is_complete());
    }

    #[test]
    fn rounds_stay_whole_when_actions_return() {
        (1..=3).for_each(|parties| check(Tripping(Breakable { parties }), parties));
    }

    #[test]
    fn rounds_stay_whole_when_actions_panic() {
        (1..=3).for_each(|parties| check(Breakable { parties }, parties));
    }
}
