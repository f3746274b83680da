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

use crate::{Policy, Request, Verdict};

const HOLDER: u64 = 1;
const UPGRADER: u64 = 1 << 32;
const WRITER: u64 = 1 << 33;

pub(in crate::locks) const READ: Request = Request::Shared(HOLDER);
pub(super) const UPGRADABLE: Request = Request::Shared(UPGRADER + HOLDER);
pub(in crate::locks) const WRITE: Request = Request::Exclusive(WRITER + UPGRADER + HOLDER);
/// What an [`UPGRADABLE`] hold lacks to be a [`WRITE`].
pub(super) const UPGRADE: Request = Request::Exclusive(WRITER);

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
}

impl Policy for Sharing {
    #[inline]
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        let has_room = state % UPGRADER < u64::from(self.max_readers);
        let admits = match request {
            READ => state & WRITER == 0 && has_room,
            UPGRADABLE => state & UPGRADER == 0 && has_room,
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
}
