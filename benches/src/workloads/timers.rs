//! Timed waits.

use std::{sync::Barrier, thread};

use super::one_task::timed_hand_over;
use crate::contestants::Mutex;

/// Two threads hand over at once, each with a runtime and a lock of its own. The slower counts.
pub fn timed_hand_overs_apart<M: Mutex>() -> f64 {
    let start = Barrier::new(2);
    let run = || {
        start.wait();
        timed_hand_over::<M>()
    };
    thread::scope(|scope| {
        let [first, second] = [scope.spawn(run), scope.spawn(run)]
            .map(|thread| thread.join().expect("the thread passes its checks"));
        first.max(second)
    })
}
