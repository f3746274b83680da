//! Every change of a node's status.
//!
//! | Transition | From | To | By |
//! | --- | --- | --- | --- |
//! | [`enter`](NodeRef::enter) | `UNLINKED` | `WAITING`, or `AWAKE` if its waker is gone | its future |
//! | [`listen`](NodeRef::listen) | `UNLINKED` | `CONDITION` | its future, as the owner |
//! | [`signal`](NodeRef::signal) | `CONDITION` | `WAITING` | the owner of both queues |
//! | [`rouse`](NodeRef::rouse), [`wake_ahead`](NodeRef::wake_ahead) | `WAITING` | `AWAKE` | the owner |
//! | [`rest`](NodeRef::rest) | `AWAKE` | `WAITING` | its future, as the owner |
//! | [`mark_cancelled`](NodeRef::mark_cancelled) | `WAITING` | `CANCELLED` | its future |
//! | [`offer`](NodeRef::offer) | `WAITING`, `AWAKE` | `OFFERED` | the owner |
//! | [`set_aside`](NodeRef::set_aside) | `WAITING`, `AWAKE`, `OFFERED` | `SET_ASIDE` | the owner |
//! | [`end`](NodeRef::end), [`leave`](NodeRef::leave) | any | a final status | the owner; its future, if it is not linked |
//!
//! Only these move a waker in or out, and each that takes one out leaves a status which says so.
//! That is why **whoever waits has a waker**.

use core::sync::atomic::Ordering::{Relaxed, Release};
use core::task::Waker;

use super::node::NodeRef;
use super::status::{Status, Whom};
use crate::hooks::Progress;
use crate::policy::Rejection;

/// What a node that is served leaves with.
#[derive(Clone, Copy)]
pub enum Ending {
    Granted { arg: u64 },
    Rejected(Rejection),
    Notified(Whom),
}

impl NodeRef {
    /// Readies a node to be linked in a lock's queue.
    #[inline]
    pub fn enter(self) {
        self.record.mark(Progress::Waiting);
        self.store(if self.has_waker.get() { Status::WAITING } else { Status::AWAKE });
    }

    /// Readies a new node to be linked in a condition's queue.
    #[inline]
    pub fn listen(self) {
        debug_assert!(self.has_waker.get());
        self.store(Status::CONDITION);
    }

    /// Readies a node that has been unlinked from a condition's queue to be linked in a lock's.
    pub fn signal(self, whom: Whom) {
        self.notified_as.set(whom);
        self.next.set(None);
        self.record.signalled();
        self.enter();
    }

    /// Gives the waker of a node that stays linked, unless it is awake already.
    #[inline]
    #[must_use = "its future must be woken"]
    pub fn rouse(self) -> Option<Waker> {
        // One with a lease is woken only to show that it is still polled.
        if self.lease().is_none() {
            self.record.mark(Progress::Called);
        }
        self.wake_ahead()
    }

    /// As [`rouse`](Self::rouse), for a node whose turn has not come.
    #[inline]
    #[must_use = "its future must be woken"]
    pub fn wake_ahead(self) -> Option<Waker> {
        let waker = self.take_waker();
        self.store(Status::AWAKE);
        waker
    }

    /// Has a linked node wait with `waker`, and gives the one that it had.
    #[must_use = "drop it once the queue is left"]
    pub fn rest(self, waker: Waker) -> Option<Waker> {
        let old = self.replace_waker(waker);
        if self.status() == Status::AWAKE {
            self.record.mark(Progress::Waiting);
            self.store(Status::WAITING);
        }
        old
    }

    /// Asks the owner to pass this node over. Only a hint: the owner may be granting it already.
    pub fn mark_cancelled(self) {
        let _ =
            self.status.compare_exchange(Status::WAITING.0, Status::CANCELLED.0, Relaxed, Relaxed);
    }

    /// Notes a grant that can still be taken back. If the node `needs_waking`, gives its waker.
    #[inline]
    #[must_use = "its future must be woken"]
    #[cfg(feature = "std")]
    pub fn offer(self, needs_waking: bool) -> Option<Waker> {
        self.record.mark(if self.keeps_offer() { Progress::Waiting } else { Progress::Called });
        self.store(Status::OFFERED);
        if needs_waking { self.take_waker() } else { None }
    }

    /// Hands an unlinked node back to its future, to join again.
    #[cfg(feature = "std")]
    pub fn set_aside(self) {
        self.record.mark(Progress::SetAside);
        self.store(Status::SET_ASIDE);
    }

    /// Hands an unlinked node back to its future, which may free it at once. If that `needs_waking`,
    /// gives its waker.
    #[inline]
    #[must_use = "its future must be woken"]
    pub fn end(self, ending: Ending, needs_waking: bool) -> Option<Waker> {
        let waker = if needs_waking { self.take_waker() } else { None };
        self.record.mark(match ending {
            Ending::Rejected(_) | Ending::Notified(Whom::All) => Progress::Answered,
            Ending::Granted { .. } | Ending::Notified(_) => Progress::Given,
        });
        self.store(match ending {
            Ending::Granted { arg } => {
                self.arg.set(arg);
                Status::GRANTED
            }
            Ending::Rejected(reason) => {
                self.rejection.set(reason);
                Status::REJECTED
            }
            Ending::Notified(whom) => {
                self.notified_as.set(whom);
                Status::NOTIFIED
            }
        });
        waker
    }

    /// As [`end`](Self::end), for a node that gets nothing, at its future's own wish.
    #[inline]
    pub fn leave(self) {
        self.next.set(None);
        self.store(Status::UNLINKED);
    }

    /// After a final status the node may be gone, so no `&Node` is an argument here.
    #[inline]
    fn store(self, status: Status) {
        let hand_back = Release;
        #[cfg(not(aqs_loom))]
        self.status.store(status.0, hand_back);
        // Loom lets a racing CAS outlast a plain store, which the memory model forbids.
        #[cfg(aqs_loom)]
        self.status.swap(status.0, hand_back);
    }
}
