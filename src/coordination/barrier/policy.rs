//! A barrier's state: how many have arrived, and one bit that flips with each round.
//!
//! One bit is enough. A round with waiters cannot trip until someone has enlisted in it, and
//! enlisting first settles the queue, which lets out all who are left from the round before.

use crate::{Policy, Request, Verdict};

const ROUND: u64 = 1 << 51;

/// The argument of a party that has not been counted. Once it has, its argument is its round.
pub(super) const ARRIVE: u64 = 1;
/// The argument that the last party is granted.
pub(super) const LEADER: u64 = 2;

pub(super) const fn arrived(state: u64) -> u64 {
    state & !ROUND
}

pub(crate) struct Rounds {
    pub(super) parties: usize,
}

impl Policy for Rounds {
    #[inline]
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        let round = state & ROUND;
        match request.arg() {
            ARRIVE if arrived(state) + 1 == self.parties as u64 => {
                Verdict::grant(round ^ ROUND).with_arg(LEADER)
            }
            ARRIVE => Verdict::enlist(state + 1).with_arg(round),
            joined => Verdict::grant_or_wait((joined != round).then_some(state)),
        }
    }

    /// A trip stands, since others have passed by it.
    #[inline]
    fn release(&self, state: u64, _: Request) -> u64 {
        state
    }

    /// The last party goes ahead of those who wait for it.
    #[inline]
    fn overtakes(&self, _: u64, request: Request) -> bool {
        request.arg() == ARRIVE
    }

    #[inline]
    fn withdraw(&self, state: u64, _: Request) -> u64 {
        state - 1
    }

    #[inline]
    fn serves_in_order(&self) -> bool {
        true
    }
}

#[cfg(all(test, feature = "alloc"))]
mod tests {
    use super::*;
    use crate::Checker;

    #[test]
    fn the_count_is_that_of_the_parties_who_wait() {
        for parties in 1..=4 {
            let checker = Checker::new(Rounds { parties }, 0)
                .request(Request::Shared(ARRIVE))
                .unrestored_bits(ROUND)
                .max_tasks(2 * parties)
                .invariant("all are counted", |now| arrived(now.state) == now.enlisted.len() as u64)
                .invariant("a full round trips", |now| now.enlisted.len() < parties)
                .invariant("nobody is left from an earlier round", |now| {
                    now.enlisted.iter().all(|party| party.arg() == now.state & ROUND)
                });
            assert!(checker.run().unwrap().is_complete());
        }
    }
}
