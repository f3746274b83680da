//! A limit's name and size.

use alloc::sync::Arc;
use core::sync::atomic::Ordering::SeqCst;
use core::{fmt, mem};

use metrics::SharedString;

use super::recorder::is_in_recorder;
use super::series::{Series, SeriesList};
use crate::meter::{Measured, Outcome, Size};
use crate::shim::AtomicU64;

/// In place of a size. These are the bits of a NaN.
const NOT_ASKED: u64 = u64::MAX;

/// What a limit keeps in order to report.
pub struct Meter {
    name: Option<SharedString>,
    /// The bits of an `f64`. A request reads them here, since the limit's own size may be under a lock.
    size: AtomicU64,
    series: SeriesList,
}

impl Meter {
    #[inline]
    pub(crate) const fn unnamed() -> Self {
        Self { name: None, size: AtomicU64::new(NOT_ASKED), series: SeriesList::new() }
    }

    /// A meter whose name is made at run time.
    pub fn named(name: &str) -> Self {
        Self { name: Some(Arc::<str>::from(name).into()), ..Self::unnamed() }
    }

    pub(crate) const fn set_name(&mut self, name: &'static str) {
        // A `const fn` cannot drop, and the old name is borrowed too.
        mem::forget(self.name.replace(SharedString::const_str(name)));
    }

    /// The name that it was given.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    #[inline(always)]
    pub(super) const fn is_named(&self) -> bool {
        self.name.is_some()
    }

    /// Whether [`resized`] is due, for a limit that has so many `permits` now.
    #[inline]
    pub(crate) fn differs_from(&self, permits: impl FnOnce() -> usize) -> bool {
        let size = self.size.load(SeqCst);
        size != NOT_ASKED && size != bits_of(Size::Permits(permits() as i64))
    }

    /// The series under this meter's name, which now show the size of `limit`.
    #[inline]
    pub(super) fn series(&self, limit: &(impl Measured + ?Sized)) -> Option<&Arc<Series>> {
        let name = self.name.as_ref()?;
        let size = &limit.meter().size;
        if size.load(SeqCst) == NOT_ASKED {
            let _ = size.compare_exchange(NOT_ASKED, bits_of(limit.size()), SeqCst, SeqCst);
        }
        if is_in_recorder() {
            return None;
        }
        let series = self.series.find(name, || limit.size())?;
        series.show_size(size);
        Some(series)
    }
}

impl fmt::Debug for Meter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Meter").field("name", &self.name).finish_non_exhaustive()
    }
}

#[inline]
fn bits_of(size: Size) -> u64 {
    f64::to_bits(match size {
        Size::Permits(permits) => permits as f64,
        Size::Tokens(tokens, period) => f64::from(tokens) / period.as_secs_f64(),
        Size::Unknown => 0.0,
    })
}

#[cold]
#[inline(never)]
pub(super) fn series_of(limit: &impl Measured) -> Option<&Arc<Series>> {
    limit.meter().series(limit)
}

/// Makes the series of `limit` appear, if it has a name.
#[inline]
pub fn register(limit: &impl Measured) {
    if limit.meter().is_named() {
        series_of(limit);
    }
}

/// Asks `limit` for its size again. A limit with no name does this too, since a layer may report for it.
#[cold]
pub(crate) fn resized(limit: &impl Measured) {
    // It asks again after each store, so a thread that was slow leaves no old size behind.
    loop {
        let bits = bits_of(limit.size());
        if limit.meter().size.swap(bits, SeqCst) == bits {
            return register(limit);
        }
    }
}

/// Adds `change` to the size of a limit that cannot tell its size once it is in use. It must have
/// been [registered](register) before it changed.
#[inline]
pub(crate) fn grown(limit: &impl Measured, change: impl FnOnce() -> i64) {
    if limit.meter().is_named() {
        let change = change() as f64;
        let add = |bits| Some((f64::from_bits(bits) + change).to_bits());
        let _ = limit.meter().size.fetch_update(SeqCst, SeqCst, add);
        series_of(limit);
    }
}

/// Counts a request that neither waits nor holds a permit, at less cost than a tally.
#[inline(always)]
pub(crate) fn attempt<T, E>(
    limit: &impl Measured,
    ask: impl FnOnce() -> Result<T, E>,
) -> Result<T, E> {
    #[cold]
    #[inline(never)]
    fn counted<T, E>(limit: &impl Measured, ask: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let answer = ask();
        if let Some(series) = limit.meter().series(limit) {
            series.count(Outcome::of(&answer));
        }
        answer
    }

    if limit.meter().is_named() { counted(limit, ask) } else { ask() }
}
