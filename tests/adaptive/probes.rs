//! The request that passes the limit when nothing has started for a while.

use aqs::{AdaptiveBulkheadPermit, BulkheadError, ManualClock};

use crate::common::queue;
use crate::{MILLISECOND, Manual, SECOND, adaptive, counts, fixed};

fn fill(bulkhead: &Manual) -> Vec<AdaptiveBulkheadPermit<'_, ManualClock>> {
    std::iter::from_fn(|| bulkhead.try_acquire().ok()).collect()
}

#[test]
fn a_quick_probe_makes_room_beside_long_polls() {
    let (bulkhead, clock) = adaptive();
    let _polls = fill(&bulkhead);
    let mut oldest = queue(bulkhead.acquire());
    clock.advance(150 * MILLISECOND);
    assert_eq!(bulkhead.try_acquire().unwrap_err(), BulkheadError::Full, "nobody overtakes");

    let mut newest = queue(bulkhead.acquire());
    let probe = newest.woken().unwrap();
    oldest.assert_waits();
    assert_eq!(counts(&bulkhead), (17, 1));
    probe.succeeded();
    assert!(oldest.woken().is_ok());
    assert_eq!(bulkhead.limit(), 34);
}

#[test]
fn a_backend_that_has_stalled_gets_ever_fewer_probes() {
    let (bulkhead, clock) = adaptive();
    let mut stalled = fill(&bulkhead);
    for _ in 0..1000 {
        clock.advance(SECOND);
        stalled.extend(fill(&bulkhead));
    }
    assert!((30..64).contains(&stalled.len()), "{} are running", stalled.len());
    assert_eq!(bulkhead.limit(), 16);
}

#[test]
fn no_probe_passes_the_highest_limit_or_a_closed_bulkhead() {
    let (bulkhead, clock) = fixed(2);
    let _held = fill(&bulkhead);
    clock.advance(60 * SECOND);
    assert_eq!(bulkhead.try_acquire().unwrap_err(), BulkheadError::Full);
    queue(bulkhead.acquire()).assert_waits();

    let (bulkhead, clock) = adaptive();
    bulkhead.close();
    clock.advance(60 * SECOND);
    assert_eq!(bulkhead.try_acquire().unwrap_err(), BulkheadError::Closed);
}
