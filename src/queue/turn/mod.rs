//! One thread's turn at the queue.
//!
//! [`Busy`] is only the proof that this thread owns the queue. A [`Dispatcher`] is made of one to
//! serve waiters: it has a batch of wakers, may let go of the queue to wake them, and finishes its
//! work even when unwinding.

mod ahead;
mod busy;
mod dispatcher;
mod fairness;
mod place;
mod serve;
mod sweep;

pub use ahead::Score;
pub use busy::Busy;
pub use dispatcher::Dispatcher;
pub use place::Place;
