//! Each wait of this area, seen as a gate that is shut until it is opened for all.

use std::fmt::Debug;
use std::future::ready;
use std::sync::{Arc, Mutex};
use std::task::Poll;

use aqs::{
    Barrier, CountDownLatch, CyclicBarrier, Event, Notify, OnceCell, OwnedWaitGroupTicket, Phaser,
    SetOnce, Wait, WaitGroup, Watermark,
};
use futures::future::{BoxFuture, FusedFuture};

use super::CROWD;
use crate::common::{Probe, queue};

pub trait Gate: Send + Sync + 'static {
    fn shut() -> Self;
    fn wait(&self) -> impl Wait<Output: Send, Kept = ()> + FusedFuture + Debug + Send;
    fn open(&self);
}

macro_rules! gate {
    ($gate:ty, $shut:expr, |$this:ident| $wait:expr, $open:expr) => {
        impl Gate for $gate {
            fn shut() -> Self {
                $shut
            }

            fn wait(&self) -> impl Wait<Output: Send, Kept = ()> + FusedFuture + Debug + Send {
                let $this = self;
                $wait
            }

            fn open(&self) {
                let $this = self;
                $open;
            }
        }
    };
}

const PARTIES: usize = CROWD + 2;

/// Stands in for the parties that are missing, until the round trips.
fn fill_round<F: Future>(arrive: impl Fn() -> F) {
    let mut stand_ins = Vec::new();
    for _ in 0..PARTIES {
        let mut party = Probe::new(arrive());
        if party.poll().is_ready() {
            return;
        }
        stand_ins.push(party);
    }
    panic!("the round did not trip");
}

pub struct Working(Arc<WaitGroup>, Mutex<Option<OwnedWaitGroupTicket>>);
pub struct Observed(Phaser);

/// A cell whose first initialiser takes until it is opened.
pub struct Initialising(Arc<OnceCell<u8>>, Arc<Event>, Mutex<Probe<BoxFuture<'static, ()>>>);

impl Initialising {
    fn new() -> Self {
        let shared = (Arc::new(OnceCell::new()), Arc::new(Event::new()));
        let (cell, go) = shared.clone();
        let first = async move { _ = cell.get_or_init(|| go.wait().map_output(|()| 1)).await };
        Self(shared.0, shared.1, Mutex::new(queue(Box::pin(first))))
    }

    fn finish(&self) {
        self.1.set();
        assert_eq!(self.2.lock().unwrap().poll(), Poll::Ready(()));
    }
}

gate!(CountDownLatch, Self::new(1), |latch| latch.wait(), latch.count_down());
gate!(Watermark, Self::new(0), |mark| mark.wait_for(7), mark.advance_to(7));
gate!(Event, Self::new(), |event| event.wait(), event.set());
gate!(Notify, Self::new(), |notify| notify.notified(), notify.notify_waiters());
gate!(Arc<Notify>, Self::default(), |it| it.clone().notified_owned(), it.notify_waiters());
gate!(SetOnce<u8>, Self::new(), |cell| cell.wait(), cell.set(1).unwrap());
gate!(Initialising, Self::new(), |cell| cell.0.get_or_init(|| ready(2)), cell.finish());
gate!(Barrier, Self::new(PARTIES), |barrier| barrier.wait(), fill_round(|| barrier.wait()));
gate!(CyclicBarrier, Self::new(PARTIES), |barrier| barrier.wait(), fill_round(|| barrier.wait()));
gate!(Phaser, Self::new(PARTIES), |it| it.arrive_and_wait(), fill_round(|| it.arrive_and_wait()));
gate!(Observed, Self(Phaser::new(1)), |it| it.0.wait_for_advance(0), it.0.arrive().unwrap());
gate!(
    Working,
    {
        let group = Arc::new(WaitGroup::new());
        Self(group.clone(), Mutex::new(Some(group.ticket_owned())))
    },
    |group| group.0.wait(),
    drop(group.1.lock().unwrap().take())
);

/// A flight whose first caller drives it to its end when it is opened.
#[cfg(feature = "keyed")]
pub struct Flying(Arc<aqs::SingleFlight<u8, ()>>, Arc<Event>, Mutex<Probe<BoxFuture<'static, ()>>>);

#[cfg(feature = "keyed")]
gate!(
    Flying,
    {
        let flights = Arc::new(aqs::SingleFlight::new());
        let go = Arc::new(Event::new());
        let (theirs, signal) = (Arc::clone(&flights), Arc::clone(&go));
        let first = async move { theirs.run(&7, || async move { signal.wait().await }).await };
        Self(flights, go, Mutex::new(queue(Box::pin(first))))
    },
    |flying| flying.0.run(&7, || ready(())),
    {
        let land = || assert!(flying.2.lock().unwrap().poll().is_ready());
        let opened = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| flying.1.set()));
        land();
        opened.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
);
