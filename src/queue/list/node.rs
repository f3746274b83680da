//! A waiter's place in a queue, pinned inside its future.

use core::marker::PhantomPinned;
use core::mem::ManuallyDrop;
use core::ops::Deref;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::Acquire;
use core::task::Waker;

use super::status::{Status, Whom};
use crate::hooks::Waiting;
use crate::policy::{Rejection, Request};
use crate::queue::lease::Lease;
use crate::shim::{AtomicU8, Cell, UnsafeCell};

/// The cells belong to the queue's owner while the node is linked, and to its future otherwise.
pub struct Node {
    /// Always right, for every linked node. An [address](NodeRef::to_address), not a pointer.
    pub(super) prev: Cell<usize>,
    /// A shortcut that the owner fills in on need.
    pub(super) next: Cell<Option<NodeRef>>,
    /// Stays readable after the waker has been moved out, for [`Node::will_wake`].
    waker: UnsafeCell<ManuallyDrop<Waker>>,
    pub(super) has_waker: Cell<bool>,
    pub(super) status: AtomicU8,
    shared: bool,
    pub arg: Cell<u64>,
    pub standing: Cell<Standing>,
    /// It joined at the front.
    pub jumped: Cell<bool>,
    /// The reason for `REJECTED`, and for [`Standing::Failed`].
    pub rejection: Cell<Rejection>,
    /// How it was picked from a condition's queue. Fixed once the status is not `CONDITION`, so
    /// its future may read it even while it is linked in a lock's queue.
    pub(super) notified_as: Cell<Whom>,
    /// The queue that its future keeps alive: for a condition waiter, the lock that it will want
    /// back. Only that future follows this. Others compare it, since after a leak it may be gone.
    pub home: NonNull<()>,
    purpose: Purpose,
    /// In a leased queue it has one, from when it joins until its future gives it back.
    lease: UnsafeCell<Option<NonNull<Lease>>>,
    pub record: Waiting,
    _pinned: PhantomPinned,
}

/// What the policy has made of a node's request so far.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// Nothing.
    Asking,
    /// The state counts the request, and must be told if it leaves without a grant.
    Enlisted,
    /// A sweep has found that it passes, with `arg`. No later state changes that.
    Passed,
    /// A sweep has found that it fails, and has taken back any count of it.
    Failed,
}

/// What a node waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Grant,
    /// A grant that stays in the node. Under leases it stays an offer, and so can still be lost.
    #[cfg_attr(not(feature = "std"), allow(dead_code, reason = "only a limiter takes turns"))]
    Turn,
    /// A notification alone. Its home is its condition, and no rule reads its request.
    Notification,
}

impl Node {
    #[inline]
    pub fn new(
        request: Request,
        waker: Waker,
        home: NonNull<()>,
        purpose: Purpose,
        record: Waiting,
    ) -> Self {
        Self {
            prev: Cell::new(0),
            next: Cell::new(None),
            waker: UnsafeCell::new(ManuallyDrop::new(waker)),
            has_waker: Cell::new(true),
            status: AtomicU8::new(Status::UNLINKED.0),
            shared: matches!(request, Request::Shared(_)),
            arg: Cell::new(request.arg()),
            standing: Cell::new(Standing::Asking),
            jumped: Cell::new(false),
            rejection: Cell::new(Rejection::Panicked),
            notified_as: Cell::new(Whom::All),
            home,
            purpose,
            lease: UnsafeCell::new(None),
            record,
            _pinned: PhantomPinned,
        }
    }

    /// Whether it is to get back the lock at `home`. After a leak, that may be where a listener's
    /// condition once stood.
    pub fn wants_lock(&self, home: NonNull<()>) -> bool {
        self.home == home && self.purpose != Purpose::Notification
    }

    #[inline]
    pub fn request(&self) -> Request {
        let arg = self.arg.get();
        if self.shared { Request::Shared(arg) } else { Request::Exclusive(arg) }
    }

    #[inline]
    pub fn is_asking(&self) -> bool {
        self.standing.get() == Standing::Asking
    }

    #[inline]
    pub fn keeps_offer(&self) -> bool {
        self.purpose == Purpose::Turn
    }

    #[inline]
    pub fn lease(&self) -> Option<&Lease> {
        if cfg!(not(feature = "std")) {
            return None;
        }
        // SAFETY: by *lent leases*, nobody is writing the cell, and a lease outlives this borrow.
        self.lease.with(|lease| unsafe { (*lease).map(|it| it.as_ref()) })
    }

    /// # Safety
    ///
    /// The caller must uphold *lent leases*.
    #[cfg(feature = "std")]
    #[inline]
    pub unsafe fn replace_lease(
        &self,
        new: Option<alloc::boxed::Box<Lease>>,
    ) -> Option<alloc::boxed::Box<Lease>> {
        use alloc::boxed::Box;

        let new = new.map(|lease| NonNull::from(Box::leak(lease)));
        // SAFETY: by *lent leases* nobody else is using the cell, whose pointer came from a `Box`.
        self.lease
            .with_mut(|cell| unsafe { cell.replace(new).map(|old| Box::from_raw(old.as_ptr())) })
    }

    /// Acquires, since a final status hands over the node and whatever was granted.
    #[inline]
    pub fn status(&self) -> Status {
        Status(self.status.load(Acquire))
    }

    /// Why it is `REJECTED`. One that left with nothing, unasked, lost its place to a panic.
    pub fn rejection(&self) -> Rejection {
        self.rejection.get()
    }

    pub fn notified_as(&self) -> Whom {
        self.notified_as.get()
    }

    /// Whether the waker last stored is `waker`. For the node's own future, once it has seen a
    /// status under which that waker was still to be woken: both were alive then, so equal
    /// addresses are not one allocation reused.
    #[inline]
    pub fn will_wake(&self, waker: &Waker) -> bool {
        // SAFETY: by *one writer of the waker*, nobody else writes the slot. If the waker has been
        // moved out, its two addresses are still there, and they are only compared.
        let stored = self.waker.with(|slot| unsafe { &*slot });
        stored.data() == waker.data() && ptr::eq(stored.vtable(), waker.vtable())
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

impl Node {
    /// Out of line, since a node that was served has none, and every wait has the code of its drop.
    #[inline(never)]
    fn drop_waker(&mut self) {
        drop(self.take_waker());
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
            self.lease.with_mut(|_| ());
            self.arg.set(0);
            self.standing.set(Standing::Asking);
            self.jumped.set(false);
            self.rejection.set(Rejection::Panicked);
            self.notified_as.set(Whom::All);
        }
        if self.has_waker.get() {
            self.drop_waker();
        }
    }
}

/// A pointer to a node, held by its future, or by the owner while the node is linked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct NodeRef(NonNull<Node>);

impl NodeRef {
    /// # Safety
    ///
    /// The node must be pinned, and its future must uphold *linked means alive*. The future must
    /// not use the result once it has ended the node.
    #[inline]
    pub unsafe fn new(node: &Node) -> Self {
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
