//! One caller's wait for a flight.

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::sync::{Arc, Weak};
use core::borrow::Borrow;
use core::hash::Hash;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use futures_core::FusedFuture;

use super::flight::{Callers, Flight, Work};
use super::{Boarding, SingleFlight};
use crate::hooks::Site;
use crate::keyed::map::Address;
use crate::unwind::on_unwind;
use crate::wait::wait_methods;
use crate::{Listen, Wait};

impl<K: Hash + Eq, V: Clone> SingleFlight<K, V> {
    /// Waits for the result of the flight of `key`. If the key has no flight when the wait is first
    /// polled, `start` makes the work for a new flight. Otherwise `start` is not called.
    ///
    /// The work may outlive this caller, so it must own what it uses. Any of its callers may poll
    /// it. So if the work needs a runtime, every caller must be inside that runtime.
    ///
    /// # Cancel safety
    ///
    /// Dropping the wait, or giving up, does not disturb the other callers. If there are no others,
    /// the work is dropped, even part-way through, and the key is forgotten.
    ///
    /// # Fairness
    ///
    /// All callers are woken when the result is there.
    ///
    /// # Panics
    ///
    /// If `start` or the work panics, every caller of that flight panics, and the next caller starts
    /// a new flight. It also panics if a method of the key or the result's `clone` does, or if the
    /// wait is polled after it finished.
    ///
    /// Work that calls `run` for its own key does not panic: it deadlocks.
    #[track_caller]
    pub fn run<Q, F, Fut>(&self, key: &Q, start: F) -> SingleFlightRun<'_, K, V, F>
    where
        K: Borrow<Q>,
        Q: ToOwned<Owned = K> + ?Sized,
        F: FnOnce() -> Fut,
        Fut: Future<Output = V> + Send + 'static,
    {
        let request = Some((key.to_owned(), start));
        SingleFlightRun { flights: self, request, site: Site::caller(), news: None, caller: None }
    }
}

pin_project_lite::pin_project! {
    /// The wait returned by [`SingleFlight::run`], which states its cancel safety, fairness and
    /// panics.
    #[must_use = "a wait does nothing until it is awaited or blocked on"]
    pub struct SingleFlightRun<'a, K, V, F> {
        flights: &'a SingleFlight<K, V>,
        // Until the first poll.
        request: Option<(K, F)>,
        site: Site,
        #[pin]
        news: Option<Listen<Callers>>,
        // From the first poll until the end.
        caller: Option<Caller<'a, K, V>>,
    }
}

/// A share in a flight. The last to be dropped takes the flight with it.
struct Caller<'a, K, V> {
    flights: &'a SingleFlight<K, V>,
    address: Address,
    /// `None` only while this is being dropped.
    flight: Option<Arc<Flight<V>>>,
}

impl<K, V> Caller<'_, K, V> {
    fn flight(&self) -> &Arc<Flight<V>> {
        self.flight.as_ref().expect("a live caller has its flight")
    }

    /// Polls work that this caller has taken. `new` makes the work, the first time.
    fn drive(&self, new: impl FnOnce() -> Option<Work<V>>) {
        match on_unwind(|| self.flight().poll(new()), || self.land(None)) {
            Poll::Ready(result) => self.land(Some(result)),
            Poll::Pending => self.flight().put_back(),
        }
    }

    /// The key goes first, so that whoever has seen the result and asks again gets a new flight.
    fn land(&self, result: Option<V>) {
        let flight = self.flight();
        let forget = || self.flights.forget(self.address, |it| it.as_ptr() == Arc::as_ptr(flight));
        on_unwind(forget, || flight.land(None));
        flight.land(result);
    }
}

impl<K, V> Drop for Caller<'_, K, V> {
    fn drop(&mut self) {
        let last = self.flight.take().and_then(Arc::into_inner);
        if last.as_ref().is_some_and(|flight| flight.result().is_none()) {
            self.flights.forget(self.address, |it| Weak::strong_count(it) == 0);
        }
    }
}

impl<K, V, F, Fut> SingleFlightRun<'_, K, V, F>
where
    K: Hash + Eq,
    V: Clone,
    F: FnOnce() -> Fut,
    Fut: Future<Output = V> + Send + 'static,
{
    /// Joins a flight or starts one, if this is the first poll.
    fn board(self: Pin<&mut Self>) {
        let this = self.project();
        let Some((key, start)) = this.request.take() else { return };
        let flights = *this.flights;
        let address = flights.flights.address(&key);
        let caller = |flight| Caller { flights, address, flight: Some(flight) };
        let mut key = Some(key);
        match flights.board(address, &mut key) {
            Boarding::Joined(flight) => *this.caller = Some(caller(flight)),
            Boarding::New(flight) => {
                this.caller.insert(caller(flight)).drive(|| Some(Box::pin(start())));
            }
        }
    }

    /// Ready once the flight has a result.
    fn poll_landed(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut this = self.project();
        let caller = this.caller.as_ref().expect("a wait was polled after it had finished");
        let flight = caller.flight();
        if flight.result().is_some() {
            return Poll::Ready(());
        }
        if let Some(news) = this.news.as_mut().as_pin_mut() {
            ready!(news.poll(cx));
        }
        // Made before the look at the work, so that it hears of every later wake.
        this.news.set(Some(Listen::at(*this.site, Callers(Arc::clone(&flight.signal)))));
        if flight.try_take() {
            caller.drive(|| None);
        }
        if flight.result().is_some() {
            return Poll::Ready(());
        }
        // Yield rather than loop: work that wakes itself must not stall the thread.
        if this.news.as_pin_mut().is_some_and(|news| news.poll(cx).is_ready()) {
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }

    /// Ends the wait, and gives the result if there is one.
    fn leave(self: Pin<&mut Self>) -> Option<V> {
        let mut this = self.project();
        this.news.set(None);
        let caller = this.caller.take()?;
        let result = caller.flight().result()?;
        Some(result.clone().expect("the work of a SingleFlight panicked"))
    }
}

impl<K, V, F, Fut> Future for SingleFlightRun<'_, K, V, F>
where
    K: Hash + Eq,
    V: Clone,
    F: FnOnce() -> Fut,
    Fut: Future<Output = V> + Send + 'static,
{
    type Output = V;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<V> {
        self.as_mut().board();
        ready!(self.as_mut().poll_landed(cx));
        Poll::Ready(self.leave().expect("a flight that has landed has a result"))
    }
}

impl<K, V, F, Fut> Wait for SingleFlightRun<'_, K, V, F>
where
    K: Hash + Eq,
    V: Clone,
    F: FnOnce() -> Fut,
    Fut: Future<Output = V> + Send + 'static,
{
    type Kept = ();

    fn poll_give_up(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<V, ()>> {
        self.as_mut().board();
        let _ = self.as_mut().poll_landed(cx);
        Poll::Ready(self.leave().ok_or(()))
    }
}

impl<K, V, F> FusedFuture for SingleFlightRun<'_, K, V, F>
where
    Self: Future,
{
    fn is_terminated(&self) -> bool {
        self.request.is_none() && self.caller.is_none()
    }
}

wait_methods!(plain impl[
    'a,
    K: Hash + Eq,
    V: Clone,
    F: FnOnce() -> Fut,
    Fut: Future<Output = V> + Send + 'static
] SingleFlightRun<'a, K, V, F>);
