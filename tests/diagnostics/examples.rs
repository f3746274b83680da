//! Every example that does not hang on purpose runs under the watchdog, with no threshold to hide
//! behind.

use std::process::{ExitCode, Termination};
use std::time::Duration;

use crate::alone;
use crate::common::bounded;
use crate::watched::watched;

macro_rules! examples {
    ($($(#[$gate:meta])* $name:ident = $path:literal,)*) => {$(
        $(#[$gate])*
        #[path = $path]
        mod $name;

        $(#[$gate])*
        #[test]
        fn $name() {
            let _alone = alone();
            watched(Duration::ZERO, || bounded(|| assert_eq!($name::main().report(), ExitCode::SUCCESS)));
        }
    )*};
}

examples! {
    bounded_buffer = "../../examples/bounded_buffer.rs",
    future_task = "../../examples/future_task.rs",
    futurelock = "../../examples/futurelock.rs",
    hand_over_hand = "../../examples/hand_over_hand.rs",
    #[cfg(all(feature = "http", feature = "metrics"))]
    http_gateway = "../../examples/http_gateway.rs",
    #[cfg(feature = "serde")]
    profile = "../../examples/profile.rs",
    quorum_barrier = "../../examples/quorum_barrier.rs",
    service = "../../examples/service.rs",
    triplets_lock = "../../examples/triplets_lock.rs",
}
