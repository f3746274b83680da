//! Finding what keeps a queue from moving, short of a cycle.

use core::panic::Location;
use core::time::Duration;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::vec::Vec;

use super::obstacles::{Standard, Tally, in_the_way};
use super::tasks::Tasks;
use super::{Party, Primitive, Problem, deadlock};
use crate::trace::{Role, Turn};

/// A task with more waits than this runs many futures, and few of them can have to do with a hold.
const FEW: usize = 3;

/// One problem for each line whose waits have had their turn for `older_than`.
pub(super) fn neglected(primitive: &Primitive, older_than: Duration) -> Vec<Problem> {
    let blocked =
        || primitive.waiters.iter().filter(|waiter| waiter.is_blocked_for(Duration::ZERO));
    let holds_others_up = blocked().any(|waiter| waiter.age() >= older_than)
        && !blocked().next().is_some_and(|front| is_blocked_by_holds(primitive, front));
    let neglected = primitive.waiters.iter().filter(|waiter| {
        let is_in_the_way =
            waiter.turn == Turn::Given || waiter.turn == Turn::Called && holds_others_up;
        is_in_the_way && waiter.turn_age >= older_than
    });
    by_line(neglected)
        .map(|waits| {
            Problem::neglected(primitive.with([], waits.iter().copied().chain(blocked())), &waits)
        })
        .collect()
}

/// Whether `waiter` would have to wait even if those who were called had gone.
fn is_blocked_by_holds(primitive: &Primitive, waiter: &Party) -> bool {
    let mut tally = Tally::empty(primitive);
    primitive.holders.iter().for_each(|hold| tally.add(hold.want()));
    tally.blocks(waiter.want(), Standard::Suspicion)
}

/// One problem for each line whose holds have kept a waiter out for `older_than`.
pub(super) fn long_holds(
    tasks: &Tasks<'_>,
    older_than: Duration,
    in_deadlock: &HashSet<usize>,
) -> Vec<Problem> {
    let mut forming = None;
    let mut problems = Vec::new();
    for (index, primitive) in tasks.primitives.iter().enumerate() {
        let blocked =
            || primitive.waiters.iter().filter(|waiter| waiter.is_blocked_for(older_than));
        let Some(front) = blocked().next() else { continue };
        if in_deadlock.contains(&index) || !is_blocked_by_holds(primitive, front) {
            continue;
        }
        // The edges of a cycle come of age one by one, and it is not to be reported twice.
        if front.age() < older_than.saturating_mul(2)
            && forming.get_or_insert_with(|| deadlock::forming(tasks)).contains(&index)
        {
            continue;
        }
        let holds = in_the_way(primitive.holders.iter(), front.want());
        for holds in by_line(holds.into_iter().filter(|hold| hold.age() >= older_than)) {
            let held = primitive.with(holds.iter().copied(), blocked());
            problems.push(Problem::long_hold(held, awaited_by(tasks, &holds, index)));
        }
    }
    problems
}

/// What the tasks that have `holds` are themselves waiting for, other than the primitive `held`.
fn awaited_by(tasks: &Tasks<'_>, holds: &[&Party], held: usize) -> Vec<Primitive> {
    let holders = holds.iter().filter(|hold| hold.role != Role::Owned);
    let holders: BTreeSet<_> = holders.filter_map(|hold| tasks.number_of(hold)).collect();
    let mut waits = BTreeMap::<_, Vec<_>>::new();
    let of_each = holders.into_iter().map(|number| &tasks.holders[number].waits);
    for wait in of_each.filter(|waits| waits.len() <= FEW).flatten() {
        waits.entry(wait.primitive).or_default().push(wait.party);
    }
    waits.remove(&held);
    waits
        .into_iter()
        .map(|(primitive, waits)| tasks.primitives[primitive].with([], waits))
        .collect()
}

fn by_line<'a>(parties: impl Iterator<Item = &'a Party>) -> impl Iterator<Item = Vec<&'a Party>> {
    let mut lines = BTreeMap::<&Location<'_>, Vec<_>>::new();
    parties.for_each(|party| lines.entry(party.location()).or_default().push(party));
    lines.into_values()
}
