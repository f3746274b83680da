//! All that is held or waited for at one moment.

use core::fmt;
use core::time::Duration;
use std::collections::BTreeMap;
use std::vec::Vec;

use super::tasks::Tasks;
use super::{Party, Primitive, Problem, deadlock, stalls};
use crate::trace::{self, Stamp, Turn, Who};

/// Lists every primitive in the process that is held or waited for.
///
/// It takes time in proportion to the holds and waits, and takes no primitive's lock or queue. All
/// that it shows was so at one moment; what begins or ends while it runs may be left out.
pub fn snapshot() -> Snapshot {
    let (entries, names, now) = (trace::entries(), trace::thread_names(), Stamp::now());
    let mut primitives = BTreeMap::new();
    for (serial, entry) in entries.iter().filter(|(_, entry)| entry.turn != Turn::Absent) {
        let name = match entry.who {
            Who::Thread(number) => names.get(&number).cloned(),
            _ => None,
        };
        let primitive = primitives.entry(entry.subject.id).or_insert_with(|| Primitive::new(entry));
        primitive.add(entry, Party::new(*serial, entry, name, now));
    }
    primitives.values_mut().for_each(Primitive::sort);
    Snapshot { primitives: primitives.into_values().collect() }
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
}

impl Snapshot {
    /// Each primitive that was held or waited for, in the order in which they were first used.
    pub fn primitives(&self) -> &[Primitive] {
        &self.primitives
    }

    /// What has been wrong for at least `older_than`: deadlocks, then neglected waits, then long
    /// holds.
    ///
    /// Choose a time longer than any healthy hold, and than a woken task may take to be run.
    pub fn problems(&self, older_than: Duration) -> Vec<Problem> {
        let tasks = Tasks::of(&self.primitives);
        let (mut problems, in_deadlock) = deadlock::find(&tasks, older_than);
        problems.extend(self.primitives.iter().flat_map(|it| stalls::neglected(it, older_than)));
        problems.extend(stalls::long_holds(&tasks, older_than, &in_deadlock));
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
