//! A waiter's place in a queue, pinned inside its future.

use core::marker::PhantomPinned;
use core::mem::ManuallyDrop;
use core::ops::Deref;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::task::Waker;

use super::condition::Whom;
use crate::policy::{Rejection, Request};
use crate::shim::{AtomicU8, Cell, UnsafeCell};

/// Where a node is in its life.
///
/// | Status | Linked | Stored by | Becomes |
/// | --- | --- | --- | --- |
/// | `UNLINKED` | no | its future, at first; the owner, if it leaves with nothing | `WAITING`, `CONDITION` |
/// | `CONDITION` | in a condition's queue | its future | `WAITING`, `NOTIFIED`, `UNLINKED` |
/// | `WAITING` | yes | its future, or a signaller | `RETRY`, `CANCELLED`, or an outcome |
/// | `RETRY` | yes | the owner | `WAITING`, or an outcome |
/// | `CANCELLED` | yes | its future | an outcome, or `RETRY` from an owner who had not seen it |
/// | `GRANTED`, `REJECTED`, `NOTIFIED` | no | the owner | nothing |
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Status(u8);

impl Status {
    pub(super) const CONDITION: Self = Self(0);
    pub(super) const WAITING: Self = Self(1);
    pub(super) const RETRY: Self = Self(2);
    pub(super) const CANCELLED: Self = Self(3);
    pub(super) const GRANTED: Self = Self(4);
    pub(super) const REJECTED: Self = Self(5);
    pub(super) const UNLINKED: Self = Self(6);
    pub(super) const NOTIFIED: Self = Self(7);

    #[inline]
    pub(super) const fn is_linked(self) -> bool {
        self.0 < Self::GRANTED.0
    }
}

/// The kind of queue that a node's future looks for it in. A signal can move it at any moment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Line {
    Acquiring,
    Condition,
}

impl Line {
    #[inline]
    pub(super) fn holds(self, status: Status) -> bool {
        status.is_linked() && (status == Status::CONDITION) == (self == Self::Condition)
    }
}

/// The cells belong to the queue's owner while the node is linked, and to its future otherwise.
pub(super) struct Node {
    /// Always right, for every linked node. An [address](NodeRef::to_address), not a pointer.
    pub(super) prev: Cell<usize>,
    /// A shortcut that the owner fills in on need.
    pub(super) next: Cell<Option<NodeRef>>,
    /// Stays readable after the waker has been moved out, for [`Node::will_wake`].
    waker: UnsafeCell<ManuallyDrop<Waker>>,
    has_waker: Cell<bool>,
    status: AtomicU8,
    shared: bool,
    pub(super) arg: Cell<u64>,
    /// The state counts this request, and must be told if it leaves without a grant.
    pub(super) enlisted: Cell<bool>,
    /// It joined at the front.
    pub(super) jumped: Cell<bool>,
    /// The reason for `REJECTED`.
    pub(super) rejection: Cell<Rejection>,
    /// How it was picked from a condition's queue. Fixed once the status is not `CONDITION`, so
    /// its future may read it even while it is linked in a lock's queue.
    pub(super) notified_as: Cell<Whom>,
    /// The lock that a condition waiter will want back. An address to compare, never to follow: a
    /// leaked future's lock may be gone.
    pub(super) lock: usize,
    _pinned: PhantomPinned,
}

impl Node {
    /// The `lock` of a node that wants none back.
    pub(super) const NO_LOCK: usize = 0;

    #[inline]
    pub(super) fn new(request: Request, waker: Waker, lock: usize) -> Self {
        Self {
            prev: Cell::new(0),
            next: Cell::new(None),
            waker: UnsafeCell::new(ManuallyDrop::new(waker)),
            has_waker: Cell::new(true),
            status: AtomicU8::new(Status::UNLINKED.0),
            shared: matches!(request, Request::Shared(_)),
            arg: Cell::new(request.arg()),
            enlisted: Cell::new(false),
            jumped: Cell::new(false),
            rejection: Cell::new(Rejection::Panicked),
            notified_as: Cell::new(Whom::All),
            lock,
            _pinned: PhantomPinned,
        }
    }

    #[inline]
    pub(super) fn request(&self) -> Request {
        let arg = self.arg.get();
        if self.shared { Request::Shared(arg) } else { Request::Exclusive(arg) }
    }

    /// Acquires, since a final status hands over the node and whatever was granted.
    #[inline]
    pub(super) fn status(&self) -> Status {
        Status(self.status.load(Acquire))
    }

    /// Asks the owner to pass this node over. Only a hint: the owner may be granting it already.
    pub(super) fn mark_cancelled(&self) {
        let _ =
            self.status.compare_exchange(Status::WAITING.0, Status::CANCELLED.0, Relaxed, Relaxed);
    }

    /// Whether the waker last stored is `waker`. For the node's own future, once it has seen a
    /// status under which that waker was still to be woken: both were alive then, so equal
    /// addresses are not one allocation reused.
    #[inline]
    pub(super) fn will_wake(&self, waker: &Waker) -> bool {
        // SAFETY: by *one writer of the waker*, nobody else writes the slot. If the waker has been
        // moved out, its two addresses are still there, and they are only compared.
        let stored = self.waker.with(|slot| unsafe { &*slot });
        stored.data() == waker.data() && ptr::eq(stored.vtable(), waker.vtable())
    }

    pub(super) fn has_waker(&self) -> bool {
        self.has_waker.get()
    }

    /// Moves the waker out, if it is still here. For whoever the cells belong to.
    #[inline]
    pub(super) fn take_waker(&self) -> Option<Waker> {
        self.has_waker.replace(false).then(|| {
            // SAFETY: `has_waker` said that nobody has taken it, and now says that somebody has. By
            // *one writer of the waker*, a write needs the cells, which are the caller's.
            ManuallyDrop::into_inner(self.waker.with(|slot| unsafe { ptr::read(slot) }))
        })
    }

    /// Stores `waker` and returns the old one. For the node's own future, as the owner.
    pub(super) fn replace_waker(&self, waker: Waker) -> Option<Waker> {
        let old = self.take_waker();
        // SAFETY: by *ownership* no other thread is reading the slot, and it holds nothing to drop.
        self.waker.with_mut(|slot| unsafe { slot.write(ManuallyDrop::new(waker)) });
        self.has_waker.set(true);
        old
    }
}

impl Drop for Node {
    #[inline]
    fn drop(&mut self) {
        // Loom does not see memory being freed, so show it a write to everything.
        #[cfg(aqs_loom)]
        {
            self.prev.set(0);
            self.next.set(None);
            self.waker.with_mut(|_| ());
            self.arg.set(0);
            self.enlisted.set(false);
            self.jumped.set(false);
            self.rejection.set(Rejection::Panicked);
            self.notified_as.set(Whom::All);
        }
        drop(self.take_waker());
    }
}

/// A pointer to a node, held by its future, or by the owner while the node is linked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct NodeRef(NonNull<Node>);

impl NodeRef {
    /// # Safety
    ///
    /// The node must be pinned, and its future must uphold *linked means alive*. The future must
    /// not use the result once it has ended the node.
    #[inline]
    pub(super) unsafe fn new(node: &Node) -> Self {
        Self(NonNull::from(node))
    }

    /// An address with exposed provenance. Between a pusher's load of `tail` and its CAS, the last
    /// node may die and another take its address; a pointer made then would name the dead one. So
    /// only the owner turns addresses into pointers.
    #[inline]
    pub(super) fn to_address(node: Option<Self>) -> usize {
        node.map_or(0, |node| node.0.as_ptr().expose_provenance())
    }

    /// # Safety
    ///
    /// `address` must come from [`to_address`](Self::to_address), and that node must be linked
    /// now. The result must not be used past the owner's *last touch*.
    #[inline]
    pub(super) unsafe fn from_address(address: usize) -> Option<Self> {
        NonNull::new(ptr::with_exposed_provenance_mut(address)).map(Self)
    }

    /// For the owner. After a final status the node may be gone, so no `&Node` is an argument here.
    #[inline]
    pub(super) fn set_status(self, status: Status) {
        let hand_back = Release;
        #[cfg(not(aqs_loom))]
        self.status.store(status.0, hand_back);
        // Loom lets a racing CAS outlast a plain store, which the memory model forbids.
        #[cfg(aqs_loom)]
        self.status.swap(status.0, hand_back);
    }
}

impl Deref for NodeRef {
    type Target = Node;

    #[inline]
    fn deref(&self) -> &Node {
        // SAFETY: the holder is the node's future, or the owner; for the owner, *linked means
        // alive*, and by *last touch* it does not come here after storing a final status.
        unsafe { self.0.as_ref() }
    }
}
