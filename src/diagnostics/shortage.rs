//! Finding semaphores that are asked for more permits than they have, free and held together.

use core::time::Duration;
use std::vec::Vec;

use super::{GaveUp, Party, Primitive, Problem, Want};
use crate::trace::{Flag, Stamp};

pub(super) fn find(semaphore: &Primitive, older_than: Duration) -> Option<Problem> {
    semaphore.total_permits()?;
    if is_flowing(semaphore, older_than) {
        return None;
    }
    let blocked = blocked(semaphore).skip_while(|waiter| !semaphore.lacks(waiter.want()));
    let blocked: Vec<_> = blocked.collect();
    let is_shown = has_lasted(semaphore, blocked.first().copied(), older_than)
        && (!semaphore.tags.may_count_jobs() || holds_others_up(semaphore, &blocked));
    is_shown.then(|| {
        let shown = semaphore.with(&semaphore.holders, blocked);
        Problem::shortage(shown.with_gave_up(semaphore.gave_up.clone()))
    })
}

/// Whether the shortage that was `reported` of `semaphore` has gone on since the `last_look`.
///
/// That takes less than [`find`] asks for, or one shortage would end and begin again and again.
pub(super) fn goes_on(
    reported: &Primitive,
    semaphore: &Primitive,
    last_look: Stamp,
    older_than: Duration,
) -> bool {
    let history = &semaphore.history;
    let is_first =
        |waiter: &&Party| reported.waiters.first().is_some_and(|it| it.serial == waiter.serial);
    if blocked(semaphore).find(is_first).is_some_and(|first| semaphore.lacks(first.want())) {
        return true;
    }

    let gave_up = history.gave_up().filter(|&(_, at)| history.age_of(at) < older_than);
    let wants = blocked(semaphore).map(Party::want).chain(gave_up.map(|(want, _)| want));
    let (too_large, smaller): (Vec<_>, Vec<_>) = wants.partition(|&want| semaphore.lacks(want));
    let has_consumed = history.consumed_at > last_look;
    let may_count_jobs = reported.tags.may_count_jobs() && semaphore.tags.may_count_jobs();
    if may_count_jobs && (has_consumed || smaller.is_empty()) {
        return false;
    }

    let too_large: Vec<_> = too_large.into_iter().filter(|&want| reported.lacks(want)).collect();
    let has_lacked = |&want: &Want| history.last_had(want) <= last_look;
    // Credit that flows again can still starve its largest requests. A leak serves none of them.
    too_large.iter().any(has_lacked) && (!has_consumed || too_large.iter().all(has_lacked))
}

fn blocked(semaphore: &Primitive) -> impl Iterator<Item = &Party> {
    semaphore.waiters.iter().filter(|waiter| waiter.is_blocked_for(Duration::ZERO))
}

/// Whether its permits are lately being used up or replaced, so that a waiter may soon have enough.
fn is_flowing(semaphore: &Primitive, older_than: Duration) -> bool {
    let history = &semaphore.history;
    let is_recent = |moment| history.age_of(moment) < older_than;
    let has_only_grown = is_recent(history.changed_at) && !is_recent(history.shrunk_at());
    semaphore.tags.has(Flag::Consumed) && (is_recent(history.consumed_at) || has_only_grown)
}

/// Whether too much has been asked for all through `older_than`, by one wait or by one after
/// another. `first` is the oldest that is still asking.
fn has_lasted(semaphore: &Primitive, first: Option<&Party>, older_than: Duration) -> bool {
    let gave_up = || semaphore.gave_up.iter().filter(|waits| semaphore.lacks(waits.want()));
    let in_vain = |wait: &Party| wait.age().min(semaphore.history.lacked_for(wait.want()));
    let began = gave_up().map(GaveUp::age_of_first).chain(first.map(in_vain)).max();
    let ended = match first {
        Some(_) => Some(Duration::ZERO),
        None => gave_up().map(GaveUp::age).min().filter(|&age| age < older_than),
    };
    began.zip(ended).is_some_and(|(began, ended)| began.saturating_sub(ended) >= older_than)
}

/// On a semaphore that counts jobs, a worker idles by waiting for more permits than there are. That
/// does harm only to a smaller request behind.
fn holds_others_up(semaphore: &Primitive, blocked: &[&Party]) -> bool {
    let Some((first, behind)) = blocked.split_first() else { return false };
    let gave_up = semaphore.gave_up.iter().filter(|waits| waits.age() < first.age());
    let mut wants = behind.iter().map(|waiter| waiter.want()).chain(gave_up.map(GaveUp::want));
    wants.any(|want| !semaphore.lacks(want))
}
