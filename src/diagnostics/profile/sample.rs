//! One look at who waits for whom.

use core::hash::BuildHasher;
use core::mem;
use std::collections::HashMap;
use std::hash::RandomState;
use std::vec::Vec;

use super::rows::Lines;
use crate::diagnostics::obstacles::in_the_way;
use crate::diagnostics::want::Want;
use crate::hooks::{self, Entry, Kind, Progress, Role, Site, Subject};

/// A sample counts every wait of so many primitives. To bound its memory, it lets so many of the
/// other waits stand for them all.
const MANY: usize = 1024;

/// How many are waiting now at each combination of lines. A wait for several holders is divided
/// among them.
pub(super) fn take() -> HashMap<Lines, f64> {
    let mut waiting = HashMap::new();
    for parties in by_primitive().into_values().filter(Parties::is_contended) {
        parties.blame(|lines, waiters| *waiting.entry(lines).or_default() += waiters);
    }
    waiting
}

/// By their primitives' ids. One pass is best, since a short hold is soon gone.
fn by_primitive() -> HashMap<u64, Parties> {
    let mut primitives = HashMap::new();
    let mut rest = Reservoir::default();
    let mut has_overflowed = false;
    hooks::sample(|entry| {
        if !is_profiled(&entry) {
            return;
        }
        if primitives.len() < MANY
            || entry.role == Role::Wait && primitives.contains_key(&entry.subject.id)
        {
            let parties = Parties::of(&entry, &mut primitives);
            parties.add_if_waiting(&entry, 1.0);
            parties.add_if_in_the_way(&entry);
        } else {
            has_overflowed = true;
            if entry.role == Role::Wait {
                rest.add(entry);
            }
        }
    });
    if has_overflowed {
        for wait in &rest.kept {
            Parties::of(wait, &mut primitives).add_if_waiting(wait, rest.seen_per_kept());
        }
        primitives.values_mut().for_each(|parties| parties.holds.0.clear());
        hooks::sample(|entry| {
            if let Some(parties) = primitives.get_mut(&entry.subject.id) {
                parties.add_if_in_the_way(&entry);
            }
        });
    }
    primitives
}

/// Keeps at most [`MANY`] of the waits that it is given. Each wait has the same chance.
#[derive(Default)]
struct Reservoir {
    kept: Vec<Entry>,
    seen: usize,
    dice: RandomState,
}

impl Reservoir {
    fn add(&mut self, wait: Entry) {
        self.seen += 1;
        if self.kept.len() < MANY {
            return self.kept.push(wait);
        }
        let place = self.dice.hash_one(self.seen) as usize % self.seen;
        if let Some(earlier) = self.kept.get_mut(place) {
            *earlier = wait;
        }
    }

    fn seen_per_kept(&self) -> f64 {
        self.seen as f64 / self.kept.len() as f64
    }
}

/// To wait for a notification or a barrier is to be idle, and not to be kept out.
fn is_profiled(entry: &Entry) -> bool {
    let is_kept_out =
        entry.subject.origin.kind.is_held() || matches!(want_of(entry), Want::Tokens(_));
    is_kept_out && !entry.subject.is_silenced
}

fn want_of(entry: &Entry) -> Want {
    Want::of(entry.subject.origin.kind, entry.request)
}

/// One primitive's parties, by line.
struct Parties {
    subject: Subject,
    /// By their weight. A wait that has been given its turn is in the way as a hold is.
    holds: Groups,
    /// The waits whose turn has not come, by their number.
    blocked: Groups,
    /// The waits that need only their task to run, by their number.
    served: Groups,
}

impl Parties {
    fn new(subject: Subject) -> Self {
        let [holds, blocked, served] = Default::default();
        Self { subject, holds, blocked, served }
    }

    fn of<'a>(entry: &Entry, primitives: &'a mut HashMap<u64, Self>) -> &'a mut Self {
        primitives.entry(entry.subject.id).or_insert_with(|| Self::new(entry.subject))
    }

    /// `entry` stands for so many `waits`.
    fn add_if_waiting(&mut self, entry: &Entry, waits: f64) {
        let want = want_of(entry);
        let groups = match (entry.role, entry.progress, want) {
            (Role::Wait, Progress::Absent | Progress::Answered | Progress::SetAside, _) => return,
            (Role::Wait, Progress::Waiting, _) | (_, _, Want::Tokens(_)) => &mut self.blocked,
            (Role::Wait, ..) => &mut self.served,
            _ => return,
        };
        groups.add(entry.site, want, waits);
    }

    fn add_if_in_the_way(&mut self, entry: &Entry) {
        let want = want_of(entry);
        let has_it = match (entry.role, entry.progress) {
            // Others can get past a wait that was only called, but a leased one has an offer.
            (Role::Wait, Progress::Called) => self.subject.is_leased,
            (Role::Wait, progress) => progress == Progress::Given,
            _ => true,
        };
        if has_it && self.subject.origin.kind.is_held() {
            self.holds.add(entry.site, want, want.weight() as f64);
        }
    }

    fn is_contended(&self) -> bool {
        if self.blocked.0.is_empty() && self.served.0.is_empty() {
            return false;
        }
        let note = hooks::note_of(self.subject);
        let is_idle = match self.subject.origin.kind {
            // It counts jobs: it was made empty, and is still empty or has had permits used up.
            Kind::Semaphore => {
                self.subject.capacity == 0 && (note.most == 0 || note.shrunk_at.is_some())
            }
            // It is a gate.
            Kind::Synchronizer => self.holds.0.is_empty(),
            _ => false,
        };
        !is_idle && !note.subject.is_silenced
    }

    fn blame(&self, mut count: impl FnMut(Lines, f64)) {
        let primitive = self.subject.origin;
        let lines = |waits: &Group, holder| Lines { primitive, waiter: waits.site.0, holder };
        for waits in &self.blocked.0 {
            let holds = in_the_way(self.holds.0.iter(), |holds| holds.want, waits.want);
            let all: f64 = holds.iter().map(|holds| holds.size).sum();
            if holds.is_empty() {
                count(lines(waits, None), waits.size);
            }
            for holds in holds {
                count(lines(waits, Some(holds.site.0)), waits.size * holds.size / all);
            }
        }
        self.served.0.iter().for_each(|waits| count(lines(waits, None), waits.size));
    }
}

#[derive(Default)]
struct Groups(Vec<Group>);

/// The parties from one line that want the same sort of thing.
struct Group {
    site: Site,
    want: Want,
    size: f64,
}

impl Groups {
    fn add(&mut self, site: Site, want: Want, size: f64) {
        let is_alike = |it: &&mut Group| {
            it.site == site && mem::discriminant(&it.want) == mem::discriminant(&want)
        };
        match self.0.iter_mut().find(is_alike) {
            Some(group) => group.size += size,
            None if size > 0.0 => self.0.push(Group { site, want, size }),
            None => {}
        }
    }
}
