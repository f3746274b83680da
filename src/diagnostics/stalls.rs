//! Finding what keeps a queue from moving, short of a cycle.

use core::cell::LazyCell;
use core::time::Duration;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::vec;
use std::vec::Vec;

use super::obstacles::{Standard, Tally, in_the_way};
use super::party::Party;
use super::primitive::Primitive;
use super::problem::{Problem, ProblemKind};
use super::tasks::Tasks;
use super::want::Want;
use super::{deadlock, shortage};
use crate::hooks::{Progress, Role, Stamp};

/// A task with more waits than this runs many futures, and few of them can have to do with a hold.
const FEW: usize = 3;

/// The waits that have had their turn for `older_than`.
pub(super) fn neglected(primitive: &Primitive, older_than: Duration) -> Option<Problem> {
    let holds_others_up = primitive.blocked().any(|waiter| waiter.age() >= older_than)
        && !primitive.blocked().next().is_some_and(|front| is_blocked_by_holds(primitive, front));
    let neglected = primitive.waiters.iter().filter(|waiter| {
        let is_in_the_way = waiter.progress == Progress::Given
            || waiter.progress == Progress::Called && holds_others_up;
        is_in_the_way && waiter.turn_age >= older_than
    });
    let mut neglected = neglected.peekable();
    neglected.peek()?;
    let shown = primitive.with([], neglected.chain(primitive.blocked()));
    Some(Problem::new(ProblemKind::Neglected, vec![shown]))
}

/// Whether `waiter` would have to wait even if those who were called had gone.
fn is_blocked_by_holds(primitive: &Primitive, waiter: &Party) -> bool {
    let mut tally = Tally::empty(primitive);
    primitive.holders.iter().for_each(|hold| tally.add(hold.want()));
    tally.blocks(waiter.want(), Standard::Loose)
}

/// One problem for each primitive whose holds have lasted for `older_than`, and have kept a waiter out
/// for as long or made one give up.
pub(super) fn long_holds(
    tasks: &Tasks<'_>,
    older_than: Duration,
    in_deadlock: &HashSet<usize>,
) -> Vec<Problem> {
    let forming = LazyCell::new(|| deadlock::forming(tasks));
    let mut problems = Vec::new();
    for (index, primitive) in tasks.primitives.iter().enumerate() {
        let Some((wanted, suffered)) = victim(primitive, older_than) else { continue };
        // The edges of a cycle come of age one by one, and it is not to be reported twice.
        let is_young = suffered < older_than.saturating_mul(2);
        if in_deadlock.contains(&index) || is_young && will_be_a_deadlock(tasks, index, &forming) {
            continue;
        }
        let mut holds = in_the_way(primitive.holders.iter(), Party::want, wanted);
        holds.retain(|hold| hold.age() >= older_than);
        let Some(oldest) = holds.first() else { continue };
        let blocked = primitive.waiters.iter().filter(|it| it.is_blocked_for(older_than));
        let mut held = primitive.with(holds.iter().copied(), blocked);
        held.gave_up.extend(primitive.gave_up.iter().filter_map(|waits| waits.after(oldest.since)));
        if !held.waiters.is_empty() || !held.gave_up.is_empty() {
            let shown = [held].into_iter().chain(awaited_by(tasks, &holds, index));
            problems.push(Problem::new(ProblemKind::LongHold, shown.collect()));
        }
    }
    problems
}

/// Whether a primitive is on a cycle that is `forming`. The edges of a cycle of retry loops never
/// come of age.
fn will_be_a_deadlock(tasks: &Tasks<'_>, primitive: usize, forming: &HashSet<usize>) -> bool {
    let gave_up = tasks.primitives[primitive].gave_up.iter();
    let mut their_holds = gave_up.flat_map(|waits| tasks.holds_of(waits.who));
    forming.contains(&primitive) && !their_holds.any(|hold| forming.contains(&hold.primitive))
}

/// What the holds have kept someone from having, and since how long ago.
fn victim(primitive: &Primitive, older_than: Duration) -> Option<(Want, Duration)> {
    // No holder is to blame for a request that would have waited even if every holder had let go.
    let is_shortage = |front| shortage::exceeded_for(primitive, front) >= Some(older_than);
    let front = primitive.waiters.iter().find(|waiter| waiter.is_blocked_for(older_than));
    let front = front.filter(|front| is_blocked_by_holds(primitive, front) && !is_shortage(front));
    front.map(|front| (front.want(), front.age())).or_else(|| {
        primitive.gave_up.iter().find_map(|waits| {
            let waits = waits.after(shut_since(primitive, waits.want(), older_than)?)?;
            Some((waits.want(), waits.age_of_first()))
        })
    })
}

/// Since when the holds that have lasted for `older_than` have been enough to keep `wanted` out.
fn shut_since(primitive: &Primitive, wanted: Want, older_than: Duration) -> Option<Stamp> {
    let mut tally = Tally::empty(primitive);
    primitive.holders.iter().take_while(|hold| hold.age() >= older_than).find_map(|hold| {
        tally.add(hold.want());
        tally.shuts_out(wanted).then_some(hold.since)
    })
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
