//! Memory, which is counted and not timed.

use super::{by_hand::fill_and_serve, gate::Gate, polling::Seat};

/// Bytes in a gate and in the future that enters it, then allocations and allocated bytes per wait
/// when 1,000 queue at a new gate and are served. `G` admits one at a time.
pub fn sizes_and_allocations<G: Gate>() -> [f64; 4] {
    const WAITERS: u64 = 1_000;
    let gate = &G::new();
    let mut seats = Seat::row(WAITERS);
    let heap = allocation_counter::measure(|| fill_and_serve::<G, _>(&mut seats, || gate.enter()));
    gate.verify(WAITERS);
    let [gate_bytes, future_bytes] = [size_of::<G>(), size_of_val(&gate.enter())].map(|n| n as f64);
    let per_wait = |total| total as f64 / WAITERS as f64;
    [gate_bytes, future_bytes, per_wait(heap.count_total), per_wait(heap.bytes_total)]
}
