//! A profile, and how it prints.

use core::cmp::Reverse;
use core::fmt;
use core::panic::Location;
use core::time::Duration;
use std::collections::HashMap;
use std::format;
use std::string::{String, ToString};
use std::vec::Vec;

use crate::diagnostics::text::{Age, SourceLine};
use crate::hooks::Origin;

/// How many rows the table has.
const TABLE_ROWS: usize = 10;

/// Who waited for whom, by their lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Lines {
    pub(super) primitive: Origin,
    pub(super) waiter: &'static Location<'static>,
    pub(super) holder: Option<&'static Location<'static>>,
}

/// What the samples so far add up to.
#[derive(Debug, Default)]
pub(super) struct Sums {
    pub(super) waited: HashMap<Lines, Duration>,
    pub(super) duration: Duration,
    pub(super) samples: u64,
}

/// The time that tasks have waited, by primitive, by the waiter's line and by the holder's line.
///
/// It prints as a table of the ten worst rows. [`folded`](Self::folded) gives all of them, for a
/// flame graph.
///
/// ```
/// let profiler = aqs::diagnostics::profile();
/// // The program runs.
/// let profile = profiler.so_far();
/// println!("{profile}");
/// assert!(profile.rows().is_empty(), "nobody has waited");
/// ```
#[derive(Clone, Debug)]
pub struct Profile {
    rows: Vec<Contention>,
    duration: Duration,
    samples: u64,
}

impl Profile {
    pub(super) fn new(sums: &Sums) -> Self {
        let rows = sums.waited.iter().map(|(&lines, &waited)| Contention { lines, waited });
        let mut rows: Vec<_> = rows.collect();
        rows.sort_by_key(|row| (Reverse(row.waited), row.waiter(), row.holder(), row.location()));
        Self { rows, duration: sums.duration, samples: sums.samples }
    }

    /// Every combination of primitive, waiter and holder that a sample saw, worst first.
    pub fn rows(&self) -> &[Contention] {
        &self.rows
    }

    /// The time waited in all the rows. Ten tasks that wait for one second count as ten seconds.
    pub fn waited(&self) -> Duration {
        self.rows.iter().map(Contention::waited).sum()
    }

    /// How long the profiler had run when it took its last sample.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    /// How many samples it took. A few hundred are enough to rank the rows.
    pub fn samples(&self) -> u64 {
        self.samples
    }

    /// The rows as folded stacks, which `inferno-flamegraph` and `flamegraph.pl` read.
    ///
    /// Each row is one line. Its frames are the primitive, the waiter and the holder, and its count
    /// is the microseconds waited:
    ///
    /// ```text
    /// Mutex made at src/shop.rs:9:28;waiter at src/shop.rs:31:11;holder at src/shop.rs:17:27 52000
    /// ```
    pub fn folded(&self) -> String {
        // A semicolon in a file's name would start another frame.
        let frame = |text: String| text.replace(';', ",");
        let line = |Contention { lines, waited }: &Contention| {
            let holder = lines
                .holder
                .map_or("no holder".into(), |it| format!("holder at {}", SourceLine(it)));
            let frames = [
                lines.primitive.to_string(),
                format!("waiter at {}", SourceLine(lines.waiter)),
                holder,
            ];
            format!("{} {}\n", frames.map(frame).join(";"), waited.as_micros())
        };
        self.rows.iter().map(line).collect()
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let total = self.waited();
        let samples = self.samples;
        write!(f, "{} of waiting in {}, from {samples} samples", Age(total), Age(self.duration))?;
        if total.is_zero() {
            return Ok(());
        }
        let (worst, rest) = self.rows.split_at(self.rows.len().min(TABLE_ROWS));
        let header = ["share", "waited", "primitive", "waiter", "holder"].map(String::from);
        let table: Vec<_> =
            [header].into_iter().chain(worst.iter().map(|it| it.cells(total))).collect();
        let [a, b, c, d] = [0, 1, 2, 3]
            .map(|column| table.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
        for [share, waited, primitive, waiter, holder] in &table {
            write!(f, "\n{share:>a$}  {waited:>b$}  {primitive:c$}  {waiter:d$}  {holder}")?;
        }
        if !rest.is_empty() {
            let waited = Age(rest.iter().map(Contention::waited).sum());
            write!(f, "\nand {} more, with {waited} in all", rest.len())?;
        }
        Ok(())
    }
}

/// One row of a [`Profile`]: how long the waits from one line waited for the holds from another.
///
/// ```
/// let profiler = aqs::diagnostics::profile();
/// let mutex = aqs::Mutex::new(());
/// let (_guard, line) = (mutex.lock().block(), line!());
/// assert!(mutex.lock().timeout(std::time::Duration::from_millis(100)).block().is_err());
/// # for _ in (0..600).take_while(|_| profiler.so_far().rows().is_empty()) {
/// #     _ = mutex.lock().timeout(std::time::Duration::from_millis(100)).block();
/// # }
/// assert_eq!(profiler.so_far().rows()[0].holder().unwrap().line(), line);
/// ```
#[derive(Clone, Debug)]
pub struct Contention {
    lines: Lines,
    waited: Duration,
}

impl Contention {
    /// The name of the primitive's type, as [`Primitive::kind`](crate::diagnostics::Primitive::kind) gives it.
    pub fn kind(&self) -> &'static str {
        self.lines.primitive.kind.name()
    }

    /// The primitive's place, as [`Primitive::location`](crate::diagnostics::Primitive::location) gives it. All
    /// the primitives from one place share their rows, and so do all the keys of a keyed type.
    pub fn location(&self) -> &'static Location<'static> {
        self.lines.primitive.site.0
    }

    /// The call that waited.
    pub fn waiter(&self) -> &'static Location<'static> {
        self.lines.waiter
    }

    /// The call that took the hold which was in the way.
    ///
    /// It is `None` if no hold was in the way. The wait was for a limiter's tokens, or for permits
    /// that had been forgotten, or its turn had come and its task had yet to run.
    pub fn holder(&self) -> Option<&'static Location<'static>> {
        self.lines.holder
    }

    /// The time waited, as the samples estimate it. A wait for several holders is divided among them.
    pub fn waited(&self) -> Duration {
        self.waited
    }

    fn cells(&self, total: Duration) -> [String; 5] {
        [
            format!("{:.0}%", 100.0 * self.waited.div_duration_f64(total)),
            Age(self.waited).to_string(),
            format!("{} {}", self.kind(), SourceLine(self.location())),
            SourceLine(self.waiter()).to_string(),
            self.holder().map_or("none".into(), |it| SourceLine(it).to_string()),
        ]
    }
}
