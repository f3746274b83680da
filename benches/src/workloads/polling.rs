//! Polling futures by hand, with a waker that does nothing.

use std::{
    hint::black_box,
    pin::Pin,
    task::{Context, Poll, Waker},
};

// As at an `.await`, no call stands between a future and the code that takes its output.
#[inline(always)]
fn poll<F: Future>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(black_box(Waker::noop())))
}

#[inline(always)]
#[track_caller]
pub fn expect_ready<F: Future>(future: Pin<&mut F>) -> F::Output {
    match poll(future) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("a wait that should have ended goes on"),
    }
}

#[inline(always)]
#[track_caller]
pub fn expect_pending<F: Future>(future: Pin<&mut F>) {
    assert!(poll(future).is_pending(), "a wait that should go on has ended");
}

/// Room for one waiting future, as its task would give it. Made before the clock starts.
pub struct Seat<F>(Pin<Box<Option<F>>>);

impl<F: Future> Seat<F> {
    pub fn row(seats: u64) -> Vec<Self> {
        (0..seats).map(|_| Self(Box::pin(None))).collect()
    }

    #[inline(always)]
    pub fn queue(&mut self, wait: F) {
        self.0.set(Some(wait));
        expect_pending(self.wait());
    }

    #[inline(always)]
    pub fn collect(&mut self) -> F::Output {
        let output = expect_ready(self.wait());
        self.vacate();
        output
    }

    #[inline(always)]
    pub fn vacate(&mut self) {
        self.0.set(None);
    }

    #[inline(always)]
    fn wait(&mut self) -> Pin<&mut F> {
        self.0.as_mut().as_pin_mut().expect("the seat is taken")
    }
}
