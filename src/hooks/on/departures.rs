//! When waits gave up, in a fixed amount of memory.
//!
//! A report counts those that gave up since some hold began, and a wait cannot know which hold that
//! will be. So the times are kept as a few runs. When there are too many, the two that are closest
//! together for their age become one. A quiet spell stays between two runs, and so the count of a
//! burst that follows it is exact.

use core::time::Duration;

use super::Stamp;

const RUNS: usize = 12;
/// When there is no room for another run, a departure joins the last run if that began so recently.
const BURST: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Departures {
    /// Oldest first.
    runs: [Run; RUNS],
    len: usize,
}

/// So many departures, from `first` to `last`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    pub(crate) first: Stamp,
    pub(crate) last: Stamp,
    pub(crate) count: u64,
}

impl Run {
    fn at(moment: Stamp) -> Self {
        Self { first: moment, last: moment, count: 1 }
    }

    fn then(self, later: Self) -> Self {
        Self { first: self.first, last: later.last, count: self.count + later.count }
    }
}

impl Departures {
    pub(super) const NONE: Self =
        Self { runs: [Run { first: Stamp(0), last: Stamp(0), count: 0 }; RUNS], len: 0 };

    pub(super) fn add(&mut self, now: Stamp) {
        if self.len == RUNS {
            let last = &mut self.runs[RUNS - 1];
            if now.since(last.first) < BURST {
                *last = last.then(Run::at(now));
                return;
            }
            self.merge_closest(now);
        }
        self.runs[self.len] = Run::at(now);
        self.len += 1;
    }

    fn merge_closest(&mut self, now: Stamp) {
        let closest = now.briefest(self.runs.windows(2).map(|two| (two[0].first, two[1].last)));
        self.runs[closest] = self.runs[closest].then(self.runs[closest + 1]);
        self.runs.copy_within(closest + 2.., closest + 1);
        self.len -= 1;
    }

    /// Those that are sure to have come after `moment`. Of a run that spans it, that is the last.
    pub(crate) fn after(&self, moment: Stamp) -> Option<Run> {
        let runs = self.runs[..self.len].iter().filter(|run| run.last > moment);
        runs.map(|&run| if run.first > moment { run } else { Run::at(run.last) }).reduce(Run::then)
    }

    /// When the first came of the latest ones that have no pause as long as `pause` between them.
    pub(crate) fn unbroken_since(&self, pause: Duration) -> Stamp {
        let runs = &self.runs[..self.len];
        let broken = runs.windows(2).rfind(|two| two[1].first.since(two[0].last) >= pause);
        broken.map_or(Stamp::ORIGIN, |two| two[1].first)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Times are in steps of a third of a [`BURST`].
    fn count_after(moment: u64, times: impl IntoIterator<Item = u64>) -> u64 {
        let mut departures = Departures::NONE;
        let stamp = |time| Stamp(time * (BURST / 3).as_nanos() as u64);
        times.into_iter().for_each(|time| departures.add(stamp(time)));
        departures.after(stamp(moment)).map_or(0, |run| run.count)
    }

    #[test]
    fn a_burst_after_a_quiet_spell_is_counted_exactly() {
        let times = || (1..=5000).chain(1_000_001..=1_005_000);
        assert_eq!(count_after(0, times()), 10_000);
        assert_eq!(count_after(1_000_000, times()), 5000);
        assert_eq!(count_after(1_005_000, times()), 0);
    }

    #[test]
    fn a_flood_within_one_burst_loses_no_count() {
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
