//! Finding semaphores that are asked for more permits than they have, free and held together.
//!
//! A semaphore that was made with permits is short when a request has exceeded its total for the
//! threshold. Requests that give up in turn count as one. A semaphore that was made empty is never
//! short, since waiting for it to fill is its purpose.

use core::time::Duration;
use std::vec;
use std::vec::Vec;

use super::gave_up::GaveUp;
use super::party::Party;
use super::primitive::Primitive;
use super::problem::{Problem, ProblemKind};

pub(super) fn find(semaphore: &Primitive, older_than: Duration) -> Option<Problem> {
    let permits = semaphore.permits.filter(|_| semaphore.subject.capacity > 0)?;
    let exceeded_for = |waiter: &Party| exceeded_for(semaphore, waiter);
    let blocked: Vec<_> = semaphore.blocked().skip_while(|it| exceeded_for(it).is_none()).collect();
    let gave_up = || semaphore.gave_up.iter().filter(|waits| waits.are_too_large);

    // Lost permits stay lost between two requests. One that was always too large is over with its run.
    let began = |waits: &GaveUp| match waits.want().weight() <= permits.most {
        true => Some(waits.age_of_first()),
        false => (waits.age() < older_than).then(|| waits.age_of_streak(older_than)),
    };
    // How long ago too much was first asked for, and last.
    let waited = blocked.iter().filter_map(|waiter| exceeded_for(waiter));
    let first = waited.chain(gave_up().filter_map(began)).max()?;
    let last = if blocked.is_empty() {
        gave_up().map(GaveUp::age).min().filter(|&age| age < older_than)?
    } else {
        Duration::ZERO
    };
    (first.saturating_sub(last) >= older_than).then(|| {
        let mut shown = semaphore.with(&semaphore.holders, blocked);
        shown.gave_up.clone_from(&semaphore.gave_up);
        Problem::new(ProblemKind::Shortage, vec![shown])
    })
}

/// If `waiter` asks for more than the total, for how long that is sure to have been so.
pub(super) fn exceeded_for(semaphore: &Primitive, waiter: &Party) -> Option<Duration> {
    let wanted = waiter.want().weight();
    let permits = semaphore.permits.filter(|permits| wanted > permits.total)?;
    Some(if wanted > permits.most { waiter.age() } else { waiter.age().min(permits.shrunk) })
}
