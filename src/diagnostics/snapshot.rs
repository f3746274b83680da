//! All that is held or waited for at one moment.

use core::fmt;
use core::time::Duration;
use std::collections::BTreeMap;
use std::vec::Vec;

use super::party::Party;
use super::primitive::Primitive;
use super::problem::Problem;
use super::tasks::Tasks;
use super::{deadlock, shortage, stalls};
use crate::hooks::{self, Note, Progress, Stamp, Who};

/// Lists every primitive in the process that is held or waited for.
///
/// It takes no primitive's lock or queue. It takes time in proportion to the holds, the waits, and the
/// primitives that have been resized or given up on. All the holds and waits that it shows were there
/// at one moment; what begins or ends while it runs may be left out.
pub fn snapshot() -> Snapshot {
    let reading = hooks::read_all();
    let now = Stamp::now();
    let notes = reading.notes.into_iter();
    let mut found: BTreeMap<_, _> = notes.map(|(id, note)| (id, (note, Vec::new()))).collect();
    for entry in reading.entries.iter().filter(|entry| entry.progress != Progress::Absent) {
        let name = match entry.who {
            Who::Thread(number) => reading.thread_names.get(&number).cloned(),
            _ => None,
        };
        let blank = || (Note::blank(entry.subject), Vec::with_capacity(1));
        let (_, parties) = found.entry(entry.subject.id).or_insert_with(blank);
        parties.push(Party::new(entry, name, now));
    }
    let all = found.into_values().map(|(note, parties)| Primitive::new(&note, parties, now));
    let (primitives, unused) = all.partition(|it| it.parties().next().is_some());
    Snapshot { primitives, unused }
}

/// What [`snapshot`] saw. It prints as a dump of all of it.
///
/// ```
/// use aqs::diagnostics::snapshot;
/// use std::time::Duration;
///
/// let mutex = aqs::Mutex::new(());
/// let guard = mutex.try_lock().unwrap();
/// println!("{}", snapshot());
/// assert!(snapshot().problems(Duration::ZERO).is_empty(), "it keeps nobody waiting");
///
/// drop(guard);
/// assert!(snapshot().primitives().is_empty());
/// ```
#[derive(Clone, Debug)]
pub struct Snapshot {
    primitives: Vec<Primitive>,
    /// Nobody holds these or waits for them, but they may be too small for waits that gave up.
    unused: Vec<Primitive>,
}

impl Snapshot {
    /// Each primitive that was held or waited for, in the order in which they were first used.
    pub fn primitives(&self) -> &[Primitive] {
        &self.primitives
    }

    /// What has been wrong for at least `older_than`: deadlocks, then neglected waits, then
    /// shortages, then long holds. What you have [silenced](super::silence) is left out.
    ///
    /// Choose a time longer than any healthy hold, and than a woken task may take to be run.
    pub fn problems(&self, older_than: Duration) -> Vec<Problem> {
        let tasks = Tasks::of(&self.primitives);
        let (mut problems, in_deadlock) = deadlock::find(&tasks, older_than);
        problems.extend(self.primitives.iter().filter_map(|it| stalls::neglected(it, older_than)));
        let others =
            self.primitives.iter().enumerate().filter(|(index, _)| !in_deadlock.contains(index));
        let others = others.map(|(_, primitive)| primitive).chain(&self.unused);
        problems.extend(others.filter_map(|it| shortage::find(it, older_than)));
        problems.extend(stalls::long_holds(&tasks, older_than, &in_deadlock));
        problems.retain(|problem| !problem.is_silenced());
        problems
    }
}

impl fmt::Display for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((first, rest)) = self.primitives.split_first() else {
            return f.write_str("nothing is held or waited for");
        };
        write!(f, "{first}")?;
        rest.iter().try_for_each(|primitive| write!(f, "\n{primitive}"))
    }
}
