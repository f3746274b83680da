//! The server of `examples/overload.rs`, on real sockets.
//!
//! The clock is tokio's paused one, which stands still while a task can run. So a busy machine makes
//! this test slower, and does not make answers late.

#[path = "../../examples/overload.rs"]
#[allow(dead_code, reason = "its `main` runs in real time")]
mod example;

use example::{CAPACITY, goodput, protected, unlimited};

use crate::MILLISECOND;
use crate::common::bounded;

const SECONDS: u32 = 6;

/// As a share of the capacity, from the cold start on.
fn share_served(app: axum::Router) -> f64 {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_all().start_paused(true).build().unwrap().block_on(async {
        // A paused clock jumps to the next timer even while bytes are on their way. With a timer
        // always near, the jumps are no more than a network's delay.
        tokio::spawn(async {
            loop {
                tokio::time::sleep(MILLISECOND).await;
            }
        });
        let served: u32 = goodput(app, SECONDS).await.unwrap().iter().sum();
        f64::from(served) / f64::from(SECONDS * CAPACITY)
    })
}

#[test]
fn at_three_times_its_capacity_an_unlimited_server_collapses() {
    let share = bounded(|| share_served(unlimited()));
    assert!((0.05..0.2).contains(&share), "{share:.3} of the capacity was served");
}

#[test]
fn at_three_times_its_capacity_a_protected_server_keeps_its_goodput() {
    let share = bounded(|| share_served(protected(unlimited())));
    assert!(share >= 0.85, "{share:.3} of the capacity was served");
}
