//! Finding semaphores that are asked for more permits than they have, free and held together.

use core::time::Duration;
use std::vec::Vec;

use super::{GaveUp, Party, Primitive, Problem, Want};
use crate::hooks::{Flag, Stamp};

pub(super) fn find(semaphore: &Primitive, older_than: Duration) -> Option<Problem> {
    semaphore.total_permits()?;
    if is_refilling(semaphore, older_than) {
        return None;
    }
    // Whoever has just used up a permit may be about to replace it.
    let is_flowing = semaphore.history.is_within(older_than, semaphore.history.consumed_at);
    let is_too_much =
        |want| if is_flowing { semaphore.has_always_lacked(want) } else { semaphore.lacks(want) };
    let blocked: Vec<_> =
        semaphore.blocked().skip_while(|waiter| !is_too_much(waiter.want())).collect();
    let gave_up: Vec<_> =
        semaphore.gave_up.iter().filter(|waits| is_too_much(waits.want())).collect();
    let is_shown = has_lasted(semaphore, blocked.first().copied(), &gave_up, older_than)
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
    if semaphore.blocked().find(is_first).is_some_and(|first| semaphore.lacks(first.want())) {
        return true;
    }

    let gave_up = history.gave_up().filter(|&(_, at)| history.is_within(older_than, at));
    let wants = semaphore.blocked().map(Party::want).chain(gave_up.map(|(want, _)| want));
    let (too_large, smaller): (Vec<_>, Vec<_>) = wants.partition(|&want| semaphore.lacks(want));
    let has_consumed = history.consumed_at > last_look;
    let may_count_jobs = reported.tags.may_count_jobs() && semaphore.tags.may_count_jobs();
    if may_count_jobs && (has_consumed || smaller.is_empty()) {
        return false;
    }

    let too_large: Vec<_> = too_large.into_iter().filter(|&want| reported.lacks(want)).collect();
    let has_lacked = |&want: &Want| history.last_had(want) <= last_look;
    // Credit that flows again can still starve its largest requests. A leak serves none of them.
    let flows_again = has_consumed && !too_large.iter().all(has_lacked);
    too_large
        .iter()
        .any(|want| semaphore.has_always_lacked(*want) || has_lacked(want) && !flows_again)
}

/// Whether credit or jobs have been adding up, so that a waiter may soon have enough.
fn is_refilling(semaphore: &Primitive, older_than: Duration) -> bool {
    let Primitive { tags, history, .. } = semaphore;
    (tags.has(Flag::Consumed) || tags.may_count_jobs())
        && history.is_within(older_than, history.changed_at)
        && !history.is_within(older_than, history.shrunk_at())
}

/// Whether too much has been asked for all through `older_than`: by `first`, which is the oldest wait
/// that is still asking, or by those that `gave_up` before it.
fn has_lasted(
    semaphore: &Primitive,
    first: Option<&Party>,
    gave_up: &[&GaveUp],
    older_than: Duration,
) -> bool {
    let waited = first.map(|it| it.age().min(semaphore.history.lacked_for(it.want())));
    let last = match (first, gave_up.iter().map(|it| it.age()).min()) {
        (Some(_), _) => Duration::ZERO,
        (None, Some(age)) if age < older_than => age,
        (None, _) => return false,
    };

    // Lost permits stay lost between one request and the next. A request that was always too large
    // does harm only while it is made.
    let began = gave_up.iter().filter_map(|waits| {
        if !semaphore.has_always_lacked(waits.want()) {
            return Some(waits.age_of_first());
        }
        let pause = waits.age().saturating_sub(waited.unwrap_or(last));
        (pause < older_than).then(|| waits.age_of_streak(older_than))
    });
    began.chain(waited).any(|age| age.saturating_sub(last) >= older_than)
}

/// On a semaphore that counts jobs, a worker idles by waiting for more permits than there are. That
/// does harm only to a smaller request behind.
fn holds_others_up(semaphore: &Primitive, blocked: &[&Party]) -> bool {
    let Some((first, behind)) = blocked.split_first() else { return false };
    let gave_up = semaphore.gave_up.iter().filter(|waits| waits.age() < first.age());
    let mut wants = behind.iter().map(|waiter| waiter.want()).chain(gave_up.map(GaveUp::want));
    wants.any(|want| !semaphore.lacks(want))
}
