//! The CLH queue that carries every primitive, and the only code that points into futures.
//!
//! Each folder uses only those above it, but that all call into `lease/` for a leased queue.
//! `docs/design.md` tells the protocol as a story.
//!
//! | Folder | Job | The one home of |
//! | --- | --- | --- |
//! | `list/` | the word, nodes and links. It knows no rules | a node's changes of status: `transitions.rs` |
//! | `turn/` | owning the queue, and serving its waiters | where a node joins: `place.rs`. Fairness: `fairness.rs`. Serving out of order: `sweep.rs`. Waking ahead: `ahead.rs` |
//! | `steps/` | acquire, join, poll again, release, update, leave, notify, signal | |
//! | `lease/` | all that `Fairness::Leased` adds | who loses a place: `rule.rs` |
//! | `future/` | what pins a node | |
//!
//! The SAFETY comments cite these invariants:
//!
//! - **Ownership.** Whoever set `BUSY` owns the queue until it clears the flag. Only the owner
//!   touches `head` and the cells of a linked node.
//! - **Linked means alive.** A node is pinned in its future, which does not end or reuse it while
//!   its status says that it is linked. Only the owner unlinks a node.
//! - **Last touch.** The owner's store of a final status is its last access to that node, and hands
//!   all of it back to its future.
//! - **One writer of the waker.** Only the node's own future writes its waker slot, before linking
//!   or as the owner. Others move the waker out by reading it.
//! - **Lent leases.** A node's lease is changed only by an owner of the queue: its own future, or a
//!   signal that has yet to move the node. No borrow of the lease lasts across that change.
//! - **One ledger, one queue.** Leases share a ledger through an `Rc`. While any of them is lent, all
//!   belong to one queue, and only its owner touches the ledger's books or count.
//! - **Home.** A placed node's `home` is the queue that its future's source named. The source is
//!   pinned and untouched until the wait ends, and only that future follows the pointer.
//!
//! Nobody is stranded because an owner closes only on a word in which the first waiter must wait,
//! and because a change of state either makes its author the owner, or fails that closing CAS.

mod future;
#[cfg_attr(not(feature = "std"), path = "lease/absent.rs")]
mod lease;
mod list;
mod steps;
mod turn;

use core::panic::{RefUnwindSafe, UnwindSafe};
use core::ptr::NonNull;
use core::sync::atomic::AtomicBool;

pub(crate) use future::{Listener, Outcome, Relocker, Source, Waiter};
#[cfg(aqs_loom)]
pub use lease::tick_watches;
pub(crate) use list::Whom;
pub(crate) use steps::{Attempt, ConditionQueue, Gate, Hold};

use crate::hooks::Identity;
use crate::policy::{Fairness, Policy, Request, in_range};
use list::{AtomicWord, Ends, Word};
use turn::Score;

/// A change in whether a waiter counts, for a primitive that keeps a sum of what its waiters want.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(feature = "std"), allow(dead_code, reason = "nothing is leased"))]
pub(crate) enum Absence {
    /// It has been set aside.
    Begun,
    /// It has come back, or ended.
    Over,
}

/// Hears of each [`Absence`], as the queue's owner.
type Report<'a> = &'a dyn Fn(Request, Absence);

/// A state, its waiters, and the rules between them.
#[repr(C)] // A queue inside `policy` then has another address than this one.
pub(crate) struct Queue<P> {
    #[cfg(not(aqs_loom))]
    shared: Shared,
    #[cfg(aqs_loom)]
    shared: crate::shim::Lazy<Shared>,
    fairness: Fairness,
    /// Only the owner uses it. `turn/sweep.rs` says what for.
    is_mixed: AtomicBool,
    ahead: Score,
    pub(crate) identity: Identity,
    policy: P,
}

struct Shared {
    word: AtomicWord,
    ends: Ends,
}

#[cfg(aqs_loom)]
impl From<u64> for Shared {
    fn from(state: u64) -> Self {
        Self { word: AtomicWord::new(state), ends: Ends::new() }
    }
}

// SAFETY: by *ownership*, `head` and the nodes behind it are used by one thread at a time, and what
// they hold is `Send`: wakers, plain data, and leases by *one ledger, one queue*. Only a future that
// borrows the queue follows a node's pointer back to it, so the queue may move.
unsafe impl Send for Shared {}
// SAFETY: as for `Send`; `word` and `tail` are atomic.
unsafe impl Sync for Shared {}

// An owner that unwinds still finishes its dispatch.
impl UnwindSafe for Shared {}
impl RefUnwindSafe for Shared {}

impl<P> Queue<P> {
    #[track_caller]
    pub(crate) const fn new(policy: P, state: u64, fairness: Fairness) -> Self {
        let state = in_range(state);
        #[cfg(not(aqs_loom))]
        let shared = Shared { word: AtomicWord::new(state), ends: Ends::new() };
        #[cfg(aqs_loom)]
        let shared = crate::shim::Lazy::new(state);
        let identity = Identity::of_queue(fairness);
        let is_mixed = AtomicBool::new(false);
        Self { shared, fairness, is_mixed, ahead: Score::new(), identity, policy }
    }

    pub(crate) const fn policy(&self) -> &P {
        &self.policy
    }

    pub(crate) const fn fairness(&self) -> Fairness {
        self.fairness
    }

    pub(crate) fn state(&self) -> u64 {
        self.word().load().state()
    }

    pub(crate) fn has_waiters(&self) -> bool {
        self.word().load().has(Word::QUEUED)
    }

    fn word(&self) -> &AtomicWord {
        &self.shared.word
    }

    /// Tells this queue from every other that is alive, whatever their policies.
    #[inline]
    fn as_home(&self) -> NonNull<()> {
        NonNull::from(self).cast()
    }
}

impl<P: Policy> Queue<P> {
    /// `word` once `request` has been given back.
    #[inline]
    fn released(&self, word: Word, request: Request) -> Word {
        word.with_state(in_range(self.policy.release(word.state(), request)))
    }

    pub(crate) fn len(&self) -> usize {
        let mut len = 0;
        self.for_each_waiter(|_| len += 1);
        len
    }

    /// Shows `visit` each waiting request, first to last, while owning the queue.
    pub(crate) fn for_each_waiter(&self, visit: impl FnMut(Request)) {
        if self.has_waiters() {
            self.take().run(None, |dispatcher| {
                dispatcher.links().waiters().map(|node| node.request()).for_each(visit);
            });
        }
    }
}
