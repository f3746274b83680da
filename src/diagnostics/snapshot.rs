//! All that is held or waited for at one moment.

use core::fmt;
use core::time::Duration;
use std::boxed::Box;
use std::collections::BTreeMap;
use std::vec::Vec;

use super::tasks::Tasks;
use super::{Party, Primitive, Problem, deadlock, shortage, stalls};
use crate::hooks::{self, Amendment, Entry, Note, Progress, Role, Stamp, Subject, Who};

/// Lists every primitive in the process that is held or waited for.
///
/// It takes time in proportion to the holds and waits, and takes no primitive's lock or queue. All
/// that it shows was so at one moment; what begins or ends while it runs may be left out.
pub fn snapshot() -> Snapshot {
    let (scanned_from, entries) = (Stamp::now(), hooks::entries());
    let notes = hooks::notes(entries.iter().map(|(_, it)| it.subject.id).collect(), scanned_from);
    let (names, now) = (hooks::thread_names(), Stamp::now());
    let mut found = BTreeMap::<_, Evidence>::new();
    for (serial, entry) in entries.iter().filter(|(_, entry)| entry.turn != Progress::Absent) {
        let name = match entry.who {
            Who::Thread(number) => names.get(&number).cloned(),
            _ => None,
        };
        let Evidence { holders, waiters, .. } = Evidence::about(entry, &mut found);
        let parties = if entry.role == Role::Wait { waiters } else { holders };
        parties.push(Party::new(*serial, entry, name, now));
    }
    for (id, note) in notes {
        note.give_ups.iter().for_each(|waits| _ = Evidence::about(&waits.latest, &mut found));
        found.entry(id).and_modify(|evidence| evidence.note = Some(note));
    }
    let all = found.into_values().map(|evidence| evidence.into_primitive(now));
    let (primitives, mut deserted): (_, Vec<_>) = all.partition(|it| it.parties().next().is_some());
    deserted.retain(|it| it.has_been_too_small_after(Stamp::ORIGIN));
    Snapshot { primitives, deserted, scanned_from }
}

/// What the records and notes say of one primitive.
struct Evidence {
    /// The copy in its youngest record, and when that was made.
    subject: (Subject, Stamp),
    holders: Vec<Party>,
    waiters: Vec<Party>,
    note: Option<Box<Note>>,
}

impl Evidence {
    fn about<'a>(entry: &Entry, found: &'a mut BTreeMap<u64, Self>) -> &'a mut Self {
        let subject = (entry.subject, entry.since);
        let none = || Self { subject, holders: Vec::new(), waiters: Vec::new(), note: None };
        let evidence = found.entry(entry.subject.id).or_insert_with(none);
        if entry.since > evidence.subject.1 {
            evidence.subject = subject;
        }
        evidence
    }

    fn into_primitive(self, now: Stamp) -> Primitive {
        let (copy, _) = self.subject;
        let note = self.note.map_or_else(Note::default, |it| *it);
        let latest = note.amendment.unwrap_or(Amendment::none(copy));
        Primitive::new(&latest, (self.holders, self.waiters), &note.give_ups, now)
    }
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
    /// Semaphores that nobody holds or waits for, but that are too small for waits which gave up.
    pub(super) deserted: Vec<Primitive>,
    /// It shows every change from before then.
    pub(super) scanned_from: Stamp,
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
        problems.extend(self.primitives.iter().flat_map(|it| stalls::neglected(it, older_than)));
        let others =
            self.primitives.iter().enumerate().filter(|(index, _)| !in_deadlock.contains(index));
        let others = others.map(|(_, primitive)| primitive).chain(&self.deserted);
        problems.extend(others.filter_map(|it| shortage::find(it, older_than)));
        problems.extend(stalls::long_holds(&tasks, older_than, &in_deadlock));
        problems.retain(|problem| !problem.is_silenced());
        problems
    }

    pub(super) fn primitive(&self, id: u64) -> Option<&Primitive> {
        [&self.primitives, &self.deserted].into_iter().find_map(|all| {
            all.binary_search_by_key(&id, Primitive::id).ok().map(|index| &all[index])
        })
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
