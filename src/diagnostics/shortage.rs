//! Finding semaphores that are asked for more permits than they have, free and held together.

use core::time::Duration;
use std::vec::Vec;

use super::obstacles::weight;
use super::{GaveUp, Party, Primitive, Problem};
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
    let gave_up = history.too_large().filter(|&(_, at)| history.age_of(at) < older_than);
    let wants = blocked(semaphore).map(Party::want).chain(gave_up.map(|(want, _)| want));
    let wants = wants.filter(|&want| reported.lacks(want) && semaphore.lacks(want));
    // Permits that are used up are either leaking or flowing again. If they flow, something that
    // was too much has been served, though an overload may still starve the largest requests.
    let telling = match history.consumed_at > last_look {
        true if reported.tags.may_count_jobs() => None,
        true => wants.min_by_key(|&want| weight(want)),
        false => wants.max_by_key(|&want| weight(want)),
    };
    telling.is_some_and(|want| history.last_had(want) <= last_look)
}

fn blocked(semaphore: &Primitive) -> impl Iterator<Item = &Party> {
    semaphore.waiters.iter().filter(|waiter| waiter.is_blocked_for(Duration::ZERO))
}

/// Whoever has just used up a permit may be about to replace it, and a job that has just been added
/// may be the first of many.
fn is_flowing(semaphore: &Primitive, older_than: Duration) -> bool {
    let Primitive { tags, history, .. } = semaphore;
    let moved_at = if tags.may_count_jobs() { history.changed_at } else { history.consumed_at };
    tags.has(Flag::Consumed) && history.age_of(moved_at) < older_than
}

/// Whether too much has been asked for all through `older_than`, by one wait or by one after
/// another. `first` is the oldest that is still asking.
fn has_lasted(semaphore: &Primitive, first: Option<&Party>, older_than: Duration) -> bool {
    let history = &semaphore.history;
    let gave_up = || semaphore.gave_up.iter().filter(|waits| semaphore.lacks(waits.want()));
    let in_vain = |wait: &Party| wait.age().min(history.age_of(history.last_had(wait.want())));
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
