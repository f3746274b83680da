//! What the owner of a leased queue keeps: a lease for each waiter, and a ledger that they share.
//!
//! A queue has no room for a ledger and no `Drop`, so a ledger is reached through any linked
//! node. The first waiter brings one from its thread's pool, and the last to give back its lease
//! returns it. A waiter that was set aside keeps its lease, so a queue that has emptied and filled
//! again may have an old ledger beside the present one.
//!
//! **Only the owner of the queue touches the books or the reference count of a ledger in use.**
//! That is why what does so here is a method of [`Links`].

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::rc::Rc;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::cell::RefCell;
use core::sync::atomic::Ordering::Relaxed;
use core::task::Waker;

use super::platform::{POOLED_WATCHES, SPARE_LEASES};
use super::rule::{Contact, MOST_MISSES, Ticks};
use super::watch::{MovedWaiters, Relay, Watch};
use crate::policy::Request;
use crate::queue::list::{Ending, Links, NodeRef, Status};
use crate::queue::turn::Place;
use crate::shim::Cell;

// A waiter's place. Those who jump the queue count down from `RETURNED`, those who return count up
// from it by their ranks, and the rest count up from `ARRIVED`. Waiters are set aside only from
// the front, so whoever returns is older than all who never left.
const RETURNED: u64 = 1 << 62;
const ARRIVED: u64 = 2 << 62;

/// Shared by all queues, since a rank outlives its ledger.
static NEXT_RANK: core::sync::atomic::AtomicUsize = core::sync::atomic::AtomicUsize::new(0);

type Leases = Vec<Box<Lease>>;

std::thread_local! {
    /// Each entry is all the leases of a ledger that is not in use.
    static POOL: RefCell<Vec<Leases>> = const { RefCell::new(Vec::new()) };
}

pub struct Lease {
    ledger: Rc<Ledger>,
    pub(super) contact: Arc<Contact>,
    /// What the waiter asked for as it joined.
    request: Request,
    /// The argument that an offer gave it.
    offered_arg: Cell<u64>,
    past: Cell<Past>,
    /// A waker panicked on its way into the contact, which then takes no other. Only the waiter's own
    /// future touches this.
    is_spoiled: Cell<bool>,
}

/// What a waiter takes along when it is set aside.
#[derive(Clone, Copy, Default)]
pub(super) struct Past {
    /// Its order among those who return, oldest first.
    rank: Option<u64>,
    misses: u64,
}

struct Ledger {
    watch: Arc<Watch>,
    books: RefCell<Books>,
}

#[derive(Default)]
struct Books {
    spare: Leases,
    lent: usize,
    arrivals: u64,
    /// Offers stay linked, ahead of all who wait. This lets a dispatch step over them at once.
    last_offer: Option<NodeRef>,
    /// The waiters who have jumped or returned, by place.
    out_of_turn: BTreeMap<u64, NodeRef>,
    /// How many neighbours asked for different things. If any did, the queue is mixed.
    differences: usize,
    /// If the queue is mixed, how it stood when the watch was last updated.
    last_seen: Option<LastSeen>,
    /// Whoever was overdue at this tick is set aside as it reaches the front.
    cutoff: Ticks,
    /// The lowest rank that has been set aside since anyone last returned.
    oldest_set_aside: Option<u64>,
}

/// In a mixed queue, a change of either may let someone further back fit.
#[derive(Clone, Copy, PartialEq)]
struct LastSeen {
    first_place: u64,
    state: u64,
}

impl Lease {
    #[cold]
    fn new(ledger: Rc<Ledger>, request: Request) -> Box<Self> {
        let contact = ledger.watch.add_contact();
        let offered_arg = Cell::new(0);
        let is_spoiled = Cell::new(false);
        let past = Cell::new(Past::default());
        Box::new(Self { ledger, contact, request, offered_arg, past, is_spoiled })
    }

    /// Lets the watch reach `waker`. For the waiter's own future, once it no longer owns the queue.
    #[inline]
    pub(super) fn register_waker(&self, waker: &Waker) {
        let was_spoiled = self.is_spoiled.replace(true);
        self.contact.waker.register(waker);
        self.is_spoiled.set(was_spoiled);
        // The watch may have found the contact empty, and always finds a spoiled one so.
        if self.contact.woken_at().is_some() || was_spoiled {
            waker.wake_by_ref();
        }
        self.ledger.watch.restart_if_on_other_timer().into_iter().for_each(Waker::wake);
    }

    /// A waker that wakes `task`, and has the watch expect this waiter to be polled.
    pub(in crate::queue) fn relay(&self, task: &Waker) -> Waker {
        let contact = Arc::clone(&self.contact);
        let watch = Arc::clone(&self.ledger.watch);
        Arc::new(Relay { task: task.clone(), contact, watch }).into()
    }

    fn differs_from(&self, other: Option<NodeRef>) -> usize {
        other.is_some_and(|other| lease_of(&other).request != self.request).into()
    }
}

#[inline]
pub(super) fn lease_of(node: &NodeRef) -> &Lease {
    node.lease().expect("every node in a leased queue has a lease")
}

impl Links<'_> {
    /// Lends an unlinked node a lease, has it `enter`, and links it. One that was set aside gets
    /// its old place.
    #[inline]
    pub(in crate::queue) fn link_leased(
        self,
        node: NodeRef,
        place: Place,
        enter: impl FnOnce(NodeRef),
    ) {
        let past = self.take_back_lease(node);
        let request = node.request();
        let mut lease = match self.last() {
            Some(last) => {
                let ledger = &lease_of(&last).ledger;
                let spare = ledger.books.borrow_mut().spare.pop();
                spare.unwrap_or_else(|| Lease::new(Rc::clone(ledger), request))
            }
            None => first_lease(request),
        };
        lease.request = request;
        lease.past.set(past);
        // SAFETY: as *lent leases* asks, the caller owns the queue, and is the node's future or a
        // signal that has yet to move it. The node has no lease to be borrowed.
        unsafe { node.replace_lease(Some(lease)) };
        // Only now, since a signalled waiter looks for its lease as soon as it has entered.
        enter(node);

        let lease = lease_of(&node);
        let books = &mut *lease.ledger.books.borrow_mut();
        if past.rank.is_some() || books.lent == 0 {
            books.oldest_set_aside = None;
        }
        books.lent += 1;
        books.arrivals += 1;
        let place = match (place, past.rank) {
            (Place::Front, _) => RETURNED - books.arrivals,
            (Place::Back, Some(rank)) => RETURNED + rank,
            _ => ARRIVED + books.arrivals,
        };
        lease.contact.occupy(place, past.misses);
        if place >= ARRIVED {
            books.differences += lease.differs_from(self.last());
            return self.push_back(node);
        }
        let ahead = books.out_of_turn.range(..place).next_back().map(|(_, &ahead)| ahead);
        self.insert_after(ahead.or(books.last_offer), node);
        books.out_of_turn.insert(place, node);
        books.differences += self.differences_made_by(node);
    }

    /// Takes back any lease that an unlinked node has.
    #[inline]
    pub(super) fn take_back_lease(self, node: NodeRef) -> Past {
        // SAFETY: as in `link_leased`; and by *lent leases*, no borrow of the lease is left.
        let Some(lease) = (unsafe { node.replace_lease(None) }) else { return Past::default() };
        let past = lease.past.get();
        let ledger = Rc::clone(&lease.ledger);
        let mut books = ledger.books.borrow_mut();
        if lease.is_spoiled.get() {
            ledger.watch.remove_contacts([&*lease.contact]);
        } else {
            books.spare.push(lease);
        }
        books.lent -= 1;
        // In batches, since each removal may have to wait for a whole tick.
        if books.spare.len() > SPARE_LEASES.max(books.lent) {
            let surplus = books.spare.split_off(SPARE_LEASES / 2);
            ledger.watch.remove_contacts(surplus.iter().map(|lease| &*lease.contact));
            books.spare.shrink_to(SPARE_LEASES);
        }
        if books.lent == 0 {
            retire(core::mem::take(&mut books.spare));
        }
        past
    }

    /// Takes a node that is about to be unlinked out of the books.
    #[inline]
    pub(in crate::queue) fn note_unlink(self, node: NodeRef, lease: &Lease) {
        let books = &mut *lease.ledger.books.borrow_mut();
        if books.differences > 0 {
            books.differences -= self.differences_made_by(node);
            if books.differences == 0 {
                books.last_seen = None;
                lease.ledger.watch.cancel_recheck();
            }
        }
        if books.last_offer == Some(node) {
            books.last_offer = self.before(node);
        }
        if lease.contact.place() < ARRIVED {
            books.out_of_turn.remove(&lease.contact.place());
        }
        lease.contact.vacate();
    }

    /// Keeps the count of differences while `relink` moves a waiter that is about to be served.
    pub(in crate::queue) fn move_leased(self, node: NodeRef, relink: impl FnOnce()) {
        let books = &mut *lease_of(&node).ledger.books.borrow_mut();
        books.differences -= self.differences_made_by(node);
        relink();
        books.differences += self.differences_made_by(node);
    }

    /// How many fewer neighbours would differ without `node`.
    fn differences_made_by(self, node: NodeRef) -> usize {
        let lease = lease_of(&node);
        let prev = self.before(node);
        let next = self.after(Some(node));
        let without = prev.map_or(0, |prev| lease_of(&prev).differs_from(next));
        lease.differs_from(prev) + lease.differs_from(next) - without
    }

    /// The node behind the offers, given that `first` is an offer.
    #[inline]
    pub(in crate::queue) fn behind_offers(self, first: NodeRef) -> Option<NodeRef> {
        let last_offer = lease_of(&first).ledger.books.borrow().last_offer;
        self.after(last_offer)
    }

    /// Makes an offer to the first waiter. If that `needs_waking`, gives its waker.
    #[inline]
    #[must_use = "its future must be woken"]
    pub(in crate::queue) fn offer(
        self,
        first: NodeRef,
        arg: u64,
        needs_waking: bool,
    ) -> Option<Waker> {
        let lease = lease_of(&first);
        let books = &mut *lease.ledger.books.borrow_mut();
        books.last_offer = Some(first);
        if lease.contact.place() < ARRIVED {
            books.out_of_turn.remove(&lease.contact.place());
        }
        lease.offered_arg.set(arg);
        if needs_waking {
            lease.contact.expect_poll();
        }
        first.offer(needs_waking)
    }

    /// Makes an offer final, for its own future.
    #[inline]
    pub(in crate::queue) fn collect(self, offer: NodeRef) {
        self.remove(offer);
        let _ = offer.end(Ending::Granted { arg: lease_of(&offer).offered_arg.get() }, false);
    }

    /// Puts a node that a signal is moving here among the `moved`, to be woken.
    pub(in crate::queue) fn add_to_moved(self, node: NodeRef, moved: &mut MovedWaiters) {
        moved.add(node.rouse(), &lease_of(&node).ledger.watch);
    }

    /// Notes a poll of the caller's own node. If the watch woke it, that tick is the cutoff.
    pub(super) fn note_poll(self, node: NodeRef) {
        let lease = lease_of(&node);
        let books = &mut *lease.ledger.books.borrow_mut();
        books.cutoff = books.cutoff.max(lease.contact.woken_at().unwrap_or(0));
        lease.contact.mark_polled();
    }

    /// Moves the cutoff up to the last tick at which the watch found that nobody is polled.
    pub(super) fn move_cutoff_to_stall(self) {
        if let Some(first) = self.first() {
            let ledger = &lease_of(&first).ledger;
            let books = &mut *ledger.books.borrow_mut();
            books.cutoff = books.cutoff.max(ledger.watch.stalled_at());
        }
    }

    /// The first node, if it was overdue at the cutoff.
    pub(super) fn overdue_first(self) -> Option<NodeRef> {
        self.first_if_asking().filter(|first| {
            let lease = lease_of(first);
            lease.contact.is_overdue(lease.ledger.books.borrow().cutoff)
        })
    }

    /// Unlinks the first node, to return when it is polled. Gives the offer that it had, if any.
    ///
    /// It needs no wake, since it has not been polled after the last.
    pub(super) fn set_aside(self, first: NodeRef) -> Option<Request> {
        let lease = lease_of(&first);
        let offer = (first.status() == Status::OFFERED)
            .then(|| first.request().with_arg(lease.offered_arg.get()));
        self.remove(first);

        let mut past = lease.past.get();
        let books = &mut *lease.ledger.books.borrow_mut();
        if past.misses == MOST_MISSES {
            past = Past::default();
        }
        let rank = *past.rank.get_or_insert_with(|| NEXT_RANK.fetch_add(1, Relaxed) as u64);
        if books.oldest_set_aside.is_none_or(|oldest| rank < oldest) {
            books.oldest_set_aside = Some(rank);
            past.misses += 1;
        }
        lease.past.set(past);
        first.set_aside();
        offer
    }

    /// Expects a poll of the first waiter if it asked for something other than `request`, since
    /// it may then be all that holds that request up.
    #[inline]
    pub(super) fn check_on_first(self, request: Request) {
        if let Some(first) = self.first_if_asking().filter(|it| lease_of(it).request != request) {
            lease_of(&first).contact.expect_poll();
        }
    }

    /// Tells the watch who is first, as a turn ends in `state`. Gives the waker that starts the
    /// watch, if that is needed.
    ///
    /// Every turn alerts the watch while the first waiter owes a poll. So the watch cannot stop
    /// on a stall without having seen a waiter that joined or was polled just then.
    #[inline]
    #[must_use = "wake it once the queue is left"]
    pub(super) fn update_watch(self, state: u64) -> Option<Waker> {
        let first = self.first()?;
        let lease = lease_of(&first);
        let is_asking = self.first_if_asking().is_some();
        let watch = &lease.ledger.watch;
        let books = &mut *lease.ledger.books.borrow_mut();
        let is_mixed = is_asking && books.differences > 0;
        watch.set_front(is_asking.then(|| lease.contact.index.load(Relaxed)), is_mixed);

        let seen = is_mixed.then(|| LastSeen { first_place: lease.contact.place(), state });
        let has_moved = core::mem::replace(&mut books.last_seen, seen) != seen && is_mixed;
        if has_moved || is_asking && lease.contact.owes_poll() { watch.alert() } else { None }
    }

    /// The waker that starts the watch again, if its timer is not this thread's.
    pub(super) fn restart_watch_if_on_other_timer(self) -> Option<Waker> {
        lease_of(&self.first()?).ledger.watch.restart_if_on_other_timer()
    }

    /// The first node, if it can be set aside. An *enlisted* node cannot: the state counts it, as a
    /// barrier counts its parties.
    #[inline]
    pub(super) fn first_if_asking(self) -> Option<NodeRef> {
        self.first().filter(|first| first.is_asking())
    }
}

/// A lease of a ledger that nobody else uses.
fn first_lease(request: Request) -> Box<Lease> {
    // `try_with`, because a thread-local's destructor may wait too.
    let mut spare =
        POOL.try_with(|pool| pool.borrow_mut().pop()).ok().flatten().unwrap_or_default();
    let lease = spare.pop().unwrap_or_else(|| {
        Lease::new(Rc::new(Ledger { watch: Watch::new(), books: RefCell::default() }), request)
    });
    lease.ledger.books.borrow_mut().spare = spare;
    lease
}

/// Pools or drops all the leases of a ledger.
fn retire(leases: Leases) {
    let _ = POOL.try_with(|pool| {
        let mut pool = pool.borrow_mut();
        if (..POOLED_WATCHES).contains(&pool.len()) && !leases.is_empty() {
            pool.push(leases);
        }
    });
}
