//! When a quantity was last so high, in a fixed amount of memory.
//!
//! A value matters only until a later one is as high, so the peaks that are kept fall from first to
//! last. When there are too many, two become one that is as high as the first and as late as the
//! second. So a peak can seem later than it was, but never earlier or lower.

use super::Stamp;

#[derive(Clone, Copy)]
pub(crate) struct Peaks<const MOST: usize> {
    peaks: [Peak; MOST],
    len: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Peak {
    pub(crate) height: u64,
    pub(crate) at: Stamp,
    /// When the first of the peaks that it stands for came.
    first: Stamp,
}

impl Peak {
    const fn new(height: u64, at: Stamp) -> Self {
        Self { height, at, first: at }
    }
}

impl<const MOST: usize> Peaks<MOST> {
    pub(super) const NONE: Self = Self { peaks: [Peak::new(0, Stamp::ORIGIN); MOST], len: 0 };

    pub(super) fn add(&mut self, height: u64, now: Stamp) {
        self.len = self.all().iter().take_while(|peak| peak.height > height).count();
        if self.len == MOST {
            let closest = now.briefest(self.peaks.windows(2).map(|two| (two[0].first, two[1].at)));
            self.peaks[closest].at = self.peaks[closest + 1].at;
            self.peaks.copy_within(closest + 2.., closest + 1);
            self.len -= 1;
        }
        self.peaks[self.len] = Peak::new(height, now);
        self.len += 1;
    }

    pub(crate) fn all(&self) -> &[Peak] {
        &self.peaks[..self.len]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time of each height is its place in `heights`.
    fn last_at_least(least: u64, heights: impl IntoIterator<Item = u64>) -> Option<u64> {
        let mut peaks = Peaks::<12>::NONE;
        (0..).zip(heights).for_each(|(time, height)| peaks.add(height, Stamp(time)));
        peaks.all().iter().rfind(|peak| peak.height >= least).map(|peak| peak.at.0)
    }

    #[test]
    fn a_few_peaks_are_exact() {
        let times = [10, 9, 7, 5, 2].map(|least| last_at_least(least, [3, 9, 4, 7, 5, 5, 2]));
        assert_eq!(times, [None, Some(1), Some(3), Some(5), Some(6)]);
    }

    #[test]
    fn a_long_decline_is_never_dated_too_early_and_keeps_a_tenth_of_each_age() {
        for least in 1..=1000 {
            let age = 1000 - last_at_least(least, (1..=1000).rev()).unwrap();
            assert!(age <= least && age * 10 >= least, "{age} for {least}");
        }
    }

    #[test]
    fn an_old_peak_stays_old_while_lower_ones_come_and_go() {
        let sawtooth = (1..100).rev().cycle().take(100_000);
        assert!(last_at_least(100, [100].into_iter().chain(sawtooth)).unwrap() < 200);
    }
}
