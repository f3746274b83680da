//! Scenarios that are drawn at random, so that the rule meets mixtures which nobody thought of.
//!
//! The patience is one second, so all times are in patiences too.

use super::Dice;
use super::catalogue::load;
use super::scenario::{AtDeadline, Backend, Conditions, Fate, Scenario, Stream, Tenant};

type Rhythm = fn(f64) -> f64;
type Script = fn(f64) -> Conditions;

const STEADY: [Rhythm; 6] = [
    |_| 1.0,
    |_| 1.0,
    |time| f64::from(time > 40.0),
    |time| 1.0 + 0.9 * (time / 10.0).sin(),
    |time| if time % 50.0 < 25.0 { 0.05 } else { 1.0 },
    |time| (time / 80.0 - 0.25).clamp(0.0, 1.0),
];

/// Each is on for a hundredth of a second at a time.
const BATCHED: [Rhythm; 3] = [
    |time| f64::from((5.0..5.01).contains(&(time % 8.0))),
    |time| f64::from((20.0..20.01).contains(&(time % 30.0))),
    |time| f64::from((40.0..40.01).contains(&(time % 55.0))),
];

/// A service with room: a quick route, and up to three other routes, batches, long polls or routes that
/// hang. In three services of ten, the quick route keeps a few processors up to 80% busy.
pub fn healthy(seed: u64) -> Scenario {
    let dice = &mut Dice::new(seed);
    let has_processors = dice.unit() < 0.3;
    let longest_work = if has_processors { 0.03 } else { 0.15 };
    let per_second = dice.between(3.0, 300.0);
    let work = dice.between(0.002, longest_work);
    let mut streams = vec![Stream { part: per_second, cost: work, ..Stream::PLAIN }];
    for _ in 0..dice.pick([1, 2, 3]) {
        streams.push(side_stream(dice));
    }

    let all_per_second: f64 = streams.iter().map(|stream| stream.part).sum();
    let scenario = if has_processors {
        let processors = (per_second * work / dice.between(0.4, 0.8)).ceil();
        let unit_of_work = processors / all_per_second;
        streams.iter_mut().for_each(|stream| stream.cost /= unit_of_work);
        Scenario::new("drawn", Backend::Pool, 150.0, |_| load(1.0)).sized(
            processors,
            unit_of_work,
            1.0,
        )
    } else {
        Scenario::new("drawn", Backend::Roomy, 150.0, latency(dice)).sized(all_per_second, 1.0, 1.0)
    };
    scenario
        .streams(streams)
        .spread(dice.pick([0.1, 0.3, 0.5, 0.8]))
        .at_deadline(dice.pick([AtDeadline::Kept, AtDeadline::Dropped]))
}

/// A stream that takes no place at the backend.
fn side_stream(dice: &mut Dice) -> Stream {
    let stream = Stream {
        tenant: dice.pick([Tenant::First, Tenant::Own]),
        rhythm: dice.pick(STEADY),
        fate: Fate::Local,
        ..Stream::PLAIN
    };
    let route = Stream { part: dice.between(2.0, 200.0), cost: dice.between(0.01, 0.5), ..stream };
    let polls = Stream {
        part: dice.between(0.5, 40.0),
        cost: dice.between(1.5, 20.0),
        is_awaited: true,
        ..stream
    };
    let batches = Stream {
        part: 100.0 * dice.between(30.0, 600.0),
        cost: dice.between(0.02, 0.4),
        rhythm: dice.pick(BATCHED),
        ..stream
    };
    let hanging = Stream { part: dice.between(1.0, 100.0), fate: Fate::Hangs, ..stream };
    dice.pick([route, route, route, polls, polls, batches, batches, hanging])
}

/// In one service of five, all the work slows down by itself.
fn latency(dice: &mut Dice) -> Script {
    let step: Script =
        |time| Conditions { latency: if time > 60.0 { 2.0 } else { 0.3 }, ..load(1.0) };
    let wave: Script = |time| Conditions { latency: 1.0 + 0.7 * (time / 7.0).sin(), ..load(1.0) };
    if dice.unit() < 0.2 { dice.pick([step, wave]) } else { |_| load(1.0) }
}

const OVERLOADS: [Script; 10] = [
    |time| load(if time < 15.0 { 0.4 } else { 1.2 }),
    |time| load(if time < 15.0 { 0.4 } else { 2.0 }),
    |time| load(if time < 15.0 { 0.4 } else { 6.0 }),
    |time| load(if time < 15.0 { 0.01 } else { 3.0 }),
    |_| load(2.0),
    |time| load(0.4 + time / 40.0),
    |time| load(0.8 + time / 300.0),
    |time| load(if time % 40.0 < 20.0 { 0.3 } else { 3.0 }),
    |time| Conditions { capacity: if time < 30.0 { 1.0 } else { 0.25 }, ..load(0.7) },
    |time| Conditions { capacity: 1.0 - time / 160.0, ..load(0.8) },
];

/// A backend of 2 to 120 places that gets more than it can serve. One service in four also has long
/// polls, or requests that need no backend.
pub fn overloaded(seed: u64) -> Scenario {
    let dice = &mut Dice::new(seed);
    let backend = dice.pick([Backend::Pool, Backend::Pool, Backend::Thrashing, Backend::Rounded]);
    let work = dice.between(0.005, 0.3);
    let capacity = (dice.between(20.0, 400.0) * work).round().max(2.0);

    let side = Stream { tenant: Tenant::First, fate: Fate::Local, ..Stream::PLAIN };
    let polls = Stream { part: 0.01, cost: 8.0 / work, is_awaited: true, ..side };
    let cheap = Stream { part: 0.2, cost: 0.02, ..side };
    let side = (dice.unit() < 0.25).then(|| dice.pick([polls, cheap]));
    Scenario::new("drawn", backend, 120.0, dice.pick(OVERLOADS))
        .sized(capacity, work, 1.0)
        .streams([Stream::PLAIN].into_iter().chain(side))
        .spread(dice.pick([0.1, 0.4, 0.8, 1.2]))
        .at_deadline(dice.pick([AtDeadline::Kept, AtDeadline::Dropped]))
}
