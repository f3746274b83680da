//! The rules of a read-write lock.
//!
//! | Bits of the state | Meaning |
//! | --- | --- |
//! | 0..32 | how many holders there are, of any kind |
//! | `UPGRADER` | one of them is the writer, or may become it |
//! | `WRITER` | it is the writer, and alone |
//!
//! A request's argument is what its grant adds to the state, and each kind of hold contains the
//! weaker ones. So a release is a subtraction, and a downgrade releases the difference.

use crate::hooks::Kind;
use crate::{Fairness, Policy, Request, Synchronizer, Verdict};

const HOLDER: u64 = 1;
const UPGRADER: u64 = 1 << 32;
const WRITER: u64 = 1 << 33;

pub(crate) const READ: Request = Request::Shared(HOLDER);
pub(crate) const UPGRADABLE: Request = Request::Shared(UPGRADER + HOLDER);
pub(in crate::locks) const WRITE: Request = Request::Exclusive(WRITER + UPGRADER + HOLDER);
/// What an [`UPGRADABLE`] hold lacks to be a [`WRITE`].
pub(crate) const UPGRADE: Request = Request::Exclusive(WRITER);

pub(crate) struct Sharing {
    max_readers: u32,
}

impl Sharing {
    /// The same limit as tokio's.
    pub(in crate::locks) const MAX_READERS: u32 = u32::MAX >> 3;

    #[track_caller]
    pub(in crate::locks) const fn new(max_readers: u32) -> Self {
        assert!(max_readers != 0, "an RwLock must allow at least 1 reader");
        assert!(max_readers <= Self::MAX_READERS, "an RwLock allows at most 536870911 readers");
        Self { max_readers }
    }

    /// An unlocked synchronizer with these rules, for a lock of that `kind`.
    #[inline]
    #[track_caller]
    pub(in crate::locks) const fn synchronizer(
        self,
        kind: Kind,
        fairness: Fairness,
    ) -> Synchronizer<Self> {
        let most = self.max_readers as u64;
        Synchronizer::with_fairness(self, 0, fairness).known_as(kind).admitting(most)
    }
}

impl Policy for Sharing {
    #[inline]
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        // Either flag makes a state larger than any count.
        let limit = u64::from(self.max_readers);
        let admits = match request {
            READ => state & !UPGRADER < limit,
            UPGRADABLE => state < limit,
            UPGRADE => state == UPGRADABLE.arg(),
            _ => state == 0,
        };
        Verdict::grant_or_wait(admits.then(|| state + request.arg()))
    }

    #[inline]
    fn release(&self, state: u64, request: Request) -> u64 {
        state - request.arg()
    }

    /// A queued writer waits for the upgrader's hold, so an upgrade behind it would never end.
    #[inline]
    fn overtakes(&self, _: u64, request: Request) -> bool {
        request == UPGRADE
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

    fn count(now: &CheckSnapshot, kind: Request) -> usize {
        now.holders.iter().filter(|&&held| held == kind).count()
    }

    #[test]
    fn readers_share_and_writers_do_not() {
        for limit in [1, 3] {
            let report = [READ, UPGRADABLE, WRITE]
                .into_iter()
                .fold(Checker::new(Sharing::new(limit), 0), Checker::request)
                .request_if(UPGRADE, |now| count(now, UPGRADABLE) == 1)
                .max_tasks(5)
                .invariant("the state is the sum of the holds", |now| {
                    now.state == now.holders.iter().map(|held| held.arg()).sum::<u64>()
                })
                .invariant("a writer is alone", |now| {
                    count(now, WRITE) == 0 || now.holders.len() == 1
                })
                .invariant("an upgrade has no readers", |now| {
                    count(now, UPGRADE) == 0 || count(now, READ) == 0
                })
                .invariant("one may upgrade, once", |now| {
                    count(now, UPGRADABLE) <= 1 && count(now, UPGRADE) <= 1
                })
                .invariant("readers keep to the limit", |now| {
                    count(now, READ) + count(now, UPGRADABLE) <= limit as usize
                })
                .run();
            assert!(report.unwrap().is_complete());
        }
    }
}
