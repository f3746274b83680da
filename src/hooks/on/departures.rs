//! When waits gave up, in bounded memory.
//!
//! A report counts those that gave up since some hold began, and a wait cannot know which hold that
//! will be. So each departure is numbered, and a few are kept. The one that is forgotten has the
//! closest neighbours for their age. The first after a quiet spell stays, so its burst counts exactly.

use core::time::Duration;
use std::vec::Vec;

use super::clock::Stamp;

const KEPT: usize = 12;

/// Each one's number and time, oldest first. The first and the latest are always among them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Departures(Vec<(u64, Stamp)>);

/// So many departures, from `first` to `last`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    pub(crate) first: Stamp,
    pub(crate) last: Stamp,
    pub(crate) count: u64,
}

impl Departures {
    pub(super) fn add(&mut self, now: Stamp) {
        if self.0.len() == KEPT {
            let at = |index: usize| self.0[index].1.0;
            let gap = |index| at(index + 1).saturating_sub(at(index - 1)) as f32;
            let share = |index| gap(index) / (now.0.saturating_sub(at(index - 1)) + 1) as f32;
            // Positive floats are in the order of their bits.
            let closest = (1..KEPT - 1).min_by_key(|&index| share(index).to_bits());
            self.0.remove(closest.expect("more than two are kept"));
        }
        let number = self.0.last().map_or(0, |(last, _)| last + 1);
        self.0.push((number, now));
    }

    /// Those that are sure to have come after `moment`.
    pub(crate) fn after(&self, moment: Stamp) -> Option<Run> {
        let &(first_number, first) = self.0.iter().find(|(_, at)| *at > moment)?;
        let &(last_number, last) = self.0.last()?;
        Some(Run { first, last, count: last_number - first_number + 1 })
    }

    /// When the latest came that is sure to have followed a `pause`.
    pub(crate) fn resumed_after(&self, pause: Duration) -> Option<Stamp> {
        let pairs = self.0.iter().zip(&self.0[1..]);
        pairs.rev().find_map(|(&(earlier, from), &(later, to))| {
            (to.since(from).div_f64((later - earlier) as f64) >= pause).then_some(to)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn count_after(moment: u64, times: impl IntoIterator<Item = u64>) -> u64 {
        let mut departures = Departures::default();
        times.into_iter().for_each(|time| departures.add(Stamp(time)));
        departures.after(Stamp(moment)).map_or(0, |run| run.count)
    }

    #[test]
    fn a_burst_after_a_quiet_spell_is_counted_exactly() {
        let times = || (1..=5000).chain(1_000_001..=1_005_000);
        assert_eq!(count_after(0, times()), 10_000);
        assert_eq!(count_after(1_000_000, times()), 5000);
        assert_eq!(count_after(1_005_000, times()), 0);
    }

    #[test]
    fn a_flood_within_one_tick_loses_no_count() {
        assert_eq!(count_after(0, (1..=3).flat_map(|time| [time; 1000])), 3000);
    }

    #[test]
    fn a_steady_stream_is_never_overcounted_and_never_missed() {
        for wanted in [1, 10, 100, 1000, 10_000, 99_999] {
            let count = count_after(100_000 - wanted, 1..=100_000);
            assert!(count <= wanted && count * 10 >= wanted, "{count} of {wanted}");
        }
    }
}
