//! A future that is polled by hand, with a waker of its own.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};

#[derive(Default)]
struct WakeCount(AtomicUsize);

impl Wake for WakeCount {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

pub struct Probe<F> {
    pub future: Pin<Box<F>>,
    wakes: Arc<WakeCount>,
}

/// Polls `future` once, and asserts that it has to wait.
#[track_caller]
pub fn queue<F: Future>(future: F) -> Probe<F> {
    let mut probe = Probe::new(future);
    probe.assert_waits();
    probe
}

/// Polls `future` once, and asserts that this finishes it.
#[track_caller]
pub fn at_once<F: Future>(future: F) -> F::Output {
    Probe::new(future).ready()
}

impl<F: Future> Probe<F> {
    pub fn new(future: F) -> Self {
        Self { future: Box::pin(future), wakes: Arc::default() }
    }

    pub fn poll(&mut self) -> Poll<F::Output> {
        self.wakes.0.store(0, SeqCst);
        self.poll_with(&Waker::from(Arc::clone(&self.wakes)))
    }

    pub fn poll_with(&mut self, waker: &Waker) -> Poll<F::Output> {
        self.future.as_mut().poll(&mut Context::from_waker(waker))
    }

    /// From now on it is polled with another waker, and only wakes of that one count.
    pub fn change_waker(&mut self) {
        self.wakes = Arc::default();
    }

    /// Whether it has been woken since it was last polled.
    pub fn is_woken(&self) -> bool {
        self.wakes.0.load(SeqCst) > 0
    }

    /// Asserts that it has not been woken, and that a poll finds it waiting.
    #[track_caller]
    pub fn assert_waits(&mut self) {
        assert!(!self.is_woken(), "it was woken, but should still wait");
        assert!(self.poll().is_pending(), "it finished, but should still wait");
    }

    /// Asserts that it has been woken, and that a poll finishes it.
    #[track_caller]
    pub fn woken(&mut self) -> F::Output {
        assert!(self.is_woken(), "it was not woken");
        self.ready()
    }

    /// Asserts that a poll finishes it.
    #[track_caller]
    pub fn ready(&mut self) -> F::Output {
        let Poll::Ready(output) = self.poll() else { panic!("it still waits") };
        output
    }
}

impl<W: aqs::Wait> Probe<W> {
    pub fn poll_give_up(&mut self) -> Poll<Result<W::Output, W::Kept>> {
        self.wakes.0.store(0, SeqCst);
        let waker = Waker::from(Arc::clone(&self.wakes));
        self.future.as_mut().poll_give_up(&mut Context::from_waker(&waker))
    }

    /// Asserts that giving up takes no further poll.
    #[track_caller]
    pub fn give_up(&mut self) -> Result<W::Output, W::Kept> {
        let Poll::Ready(result) = self.poll_give_up() else { panic!("it is still giving up") };
        result
    }
}
