//! The list itself. Anyone pushes at the tail; the owner does everything else.
//!
//! `prev` links are complete. `head` and the `next` links cover a prefix of the list, and the owner
//! extends that prefix to the tail when it runs off its end. Each node is linked forward once, so
//! every operation is O(1), amortised.

use core::iter;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use super::node::NodeRef;
use super::status::Status;
use crate::shim::{AtomicUsize, Cell, const_outside_loom};

pub struct Ends {
    /// The last node's address. Only ever written by CAS, so a load acquires every earlier push.
    tail: AtomicUsize,
    /// The first node, if the owner has found it. Guarded by `BUSY`.
    head: Cell<Option<NodeRef>>,
}

impl Ends {
    const_outside_loom! {
        pub const fn new() -> Self {
            Self { tail: AtomicUsize::new(0), head: Cell::new(None) }
        }
    }

    /// Publishes an unlinked node at the tail, and returns whether the list was empty.
    #[inline]
    pub fn push_back(&self, node: NodeRef) -> bool {
        let address = NodeRef::to_address(Some(node));
        let mut tail = self.tail.load(Relaxed);
        loop {
            node.prev.set(tail);
            // Acquires too, so that this waiter sees a state no older than those ahead of it saw.
            match self.tail.compare_exchange(tail, address, AcqRel, Relaxed) {
                Ok(_) => return tail == 0,
                Err(actual) => tail = actual,
            }
        }
    }

    /// A hint, unless the caller owns the queue.
    #[cfg(feature = "std")]
    pub fn is_empty(&self) -> bool {
        self.tail.load(Relaxed) == 0
    }

    /// # Safety
    ///
    /// The caller must own the queue for as long as it uses the result, or any node from it.
    #[inline]
    pub unsafe fn owned(&self) -> Links<'_> {
        Links(self)
    }
}

/// The owner's view of the list.
#[derive(Clone, Copy)]
pub struct Links<'q>(&'q Ends);

impl Links<'_> {
    #[inline]
    pub fn first(self) -> Option<NodeRef> {
        if self.known_first().is_none() {
            self.link_forward();
        }
        self.known_first()
    }

    /// The first node that is not an offer. Offers stay linked, ahead of all who wait.
    #[inline]
    pub fn first_waiter(self) -> Option<NodeRef> {
        let first = self.first()?;
        if first.status() == Status::OFFERED { self.behind_offers(first) } else { Some(first) }
    }

    /// The first node and the one behind it.
    #[inline]
    pub fn first_two(self) -> Option<(NodeRef, Option<NodeRef>)> {
        if self.known_first().is_none_or(|first| first.next.get().is_none()) {
            self.link_forward();
        }
        self.known_first().map(|first| (first, first.next.get()))
    }

    /// What [`first`](Self::first) last found, without looking for newcomers.
    #[inline]
    pub fn known_first(self) -> Option<NodeRef> {
        self.0.head.get()
    }

    /// The node behind `prev`, without looking for newcomers.
    #[inline]
    pub fn known_after(self, prev: NodeRef) -> Option<NodeRef> {
        prev.next.get()
    }

    #[inline]
    pub fn last(self) -> Option<NodeRef> {
        // SAFETY: `tail` names a linked node, and by *ownership* only the caller can unlink it.
        unsafe { NodeRef::from_address(self.0.tail.load(Acquire)) }
    }

    #[inline]
    pub fn is_first(self, node: NodeRef) -> bool {
        self.before(node).is_none()
    }

    #[inline]
    pub fn before(self, node: NodeRef) -> Option<NodeRef> {
        // SAFETY: the CAS that linked `node` showed that `prev` was the last linked node, and
        // whoever unlinks that one rewrites this link. By *ownership*, only the caller can.
        unsafe { NodeRef::from_address(node.prev.get()) }
    }

    /// The node behind `prev`, or with none the first.
    #[inline]
    pub fn after(self, prev: Option<NodeRef>) -> Option<NodeRef> {
        let Some(prev) = prev else { return self.first() };
        if prev.next.get().is_none() {
            self.link_forward();
        }
        prev.next.get()
    }

    /// The nodes that are in the list now. The one just yielded may be unlinked meanwhile.
    pub fn iter(self) -> impl Iterator<Item = NodeRef> {
        self.link_forward();
        iter::successors(self.known_first(), |node| node.next.get())
    }

    /// As [`iter`](Self::iter), without the offers.
    pub fn waiters(self) -> impl Iterator<Item = NodeRef> {
        self.iter().skip_while(|node| node.status() == Status::OFFERED)
    }

    /// Links an unlinked node at the tail, as anyone may.
    #[inline]
    pub fn push_back(self, node: NodeRef) {
        self.0.push_back(node);
    }

    /// Links an unlinked node behind `prev`, or with none at the front.
    pub fn insert_after(self, prev: Option<NodeRef>, node: NodeRef) {
        // `prev` must be linked forward before its `next` is set.
        let is_last = self.after(prev).is_none();
        let tail = NodeRef::to_address(prev);
        let address = NodeRef::to_address(Some(node));
        // Relaxed: the next owner acquires this node along with the queue.
        if !is_last || self.0.tail.compare_exchange(tail, address, Relaxed, Relaxed).is_err() {
            self.join(Some(node), self.after(prev));
        }
        self.join(prev, Some(node));
    }

    /// Moves a waiter forward, to just behind `prev`, or with none to the front.
    pub fn move_after(self, prev: Option<NodeRef>, node: NodeRef) {
        if self.before(node) == prev {
            return;
        }
        let relink = || {
            self.unlink(node);
            self.insert_after(prev, node);
        };
        if node.lease().is_some() { self.move_leased(node, relink) } else { relink() }
    }

    /// Unlinks any node.
    #[inline(always)]
    pub fn remove(self, node: NodeRef) {
        if let Some(lease) = node.lease() {
            self.note_unlink(node, lease);
        }
        self.unlink(node);
    }

    /// Unlinks a node that has no lease.
    #[inline(always)]
    pub fn unlink(self, node: NodeRef) {
        let prev = self.before(node);
        if node.next.get().is_none() && !self.try_pop(node, prev) {
            self.link_forward();
        }
        self.join(prev, node.next.get());
    }

    /// Moves `tail` back from `node` to `prev`. Fails if anyone has pushed behind `node`.
    #[inline]
    fn try_pop(self, node: NodeRef, prev: Option<NodeRef>) -> bool {
        let node = NodeRef::to_address(Some(node));
        let prev = NodeRef::to_address(prev);
        // Relaxed: `prev` was published by its own push, and this CAS continues that release.
        self.0.tail.compare_exchange(node, prev, Relaxed, Relaxed).is_ok()
    }

    /// Makes two nodes neighbours. `None` stands for that end of the list.
    #[inline]
    fn join(self, prev: Option<NodeRef>, next: Option<NodeRef>) {
        match prev {
            Some(prev) => prev.next.set(next),
            None => self.0.head.set(next),
        }
        if let Some(next) = next {
            next.prev.set(NodeRef::to_address(prev));
        }
    }

    /// Walks back from the tail, filling in forward links, until it meets one that is there.
    #[inline]
    fn link_forward(self) {
        let Some(mut node) = self.last() else { return };
        while let Some(prev) = self.before(node) {
            if prev.next.replace(Some(node)).is_some() {
                return;
            }
            node = prev;
        }
        self.0.head.set(Some(node));
    }
}
