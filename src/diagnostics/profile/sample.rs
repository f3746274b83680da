//! One look at who waits for whom.

use core::hash::BuildHasher;
use core::mem;
use std::collections::HashMap;
use std::hash::RandomState;
use std::vec::Vec;

use super::Lines;
use crate::diagnostics::Want;
use crate::diagnostics::obstacles::{in_the_way, weight};
use crate::diagnostics::text::Origin;
use crate::hooks::{self, Entry, Flag, Kind, Progress, Role, Site, Subject};

/// A sample counts every wait of so many primitives. To bound its memory, it lets so many of the
/// other waits stand for them all.
const MANY: usize = 1024;

/// How many are waiting now at each combination of lines. A wait for several holders is divided
/// among them.
pub(super) fn take() -> HashMap<Lines, f64> {
    let mut waiting = HashMap::new();
    for scene in scenes().into_values().filter(Scene::is_contended) {
        scene.blame(|lines, waiters| *waiting.entry(lines).or_default() += waiters);
    }
    waiting
}

/// By their primitives' ids. One pass is best, since a short hold is soon gone.
fn scenes() -> HashMap<u64, Scene> {
    let (mut scenes, mut rest, mut has_overflowed) = (HashMap::new(), Lottery::default(), false);
    hooks::sample(|entry| {
        if !is_profiled(&entry) {
            return;
        }
        if scenes.len() < MANY || entry.role == Role::Wait && scenes.contains_key(&entry.subject.id)
        {
            let scene = Scene::of(&entry, &mut scenes);
            scene.add_if_waiting(&entry, 1.0);
            scene.add_if_in_the_way(&entry);
        } else {
            has_overflowed = true;
            if entry.role == Role::Wait {
                rest.enter(entry);
            }
        }
    });
    if has_overflowed {
        for wait in &rest.winners {
            Scene::of(wait, &mut scenes).add_if_waiting(wait, rest.entrants_per_winner());
        }
        scenes.values_mut().for_each(|scene| scene.holds.0.clear());
        hooks::sample(|entry| {
            if let Some(scene) = scenes.get_mut(&entry.subject.id) {
                scene.add_if_in_the_way(&entry);
            }
        });
    }
    scenes
}

/// Keeps at most [`MANY`] of the waits that enter it. Each wait has the same chance.
#[derive(Default)]
struct Lottery {
    winners: Vec<Entry>,
    entrants: usize,
    dice: RandomState,
}

impl Lottery {
    fn enter(&mut self, wait: Entry) {
        self.entrants += 1;
        if self.winners.len() < MANY {
            return self.winners.push(wait);
        }
        let place = self.dice.hash_one(self.entrants) as usize % self.entrants;
        if let Some(winner) = self.winners.get_mut(place) {
            *winner = wait;
        }
    }

    fn entrants_per_winner(&self) -> f64 {
        self.entrants as f64 / self.winners.len() as f64
    }
}

/// To wait for a notification or a barrier is to be idle, and not to be kept out.
fn is_profiled(entry: &Entry) -> bool {
    let tags = entry.subject.tags;
    (tags.has(Flag::Holds) || matches!(Want::of(entry), Want::Tokens(_)))
        && !tags.has(Flag::Silenced)
}

/// One primitive's parties, by line.
struct Scene {
    subject: Subject,
    /// By their weight. A wait that has been given its turn is in the way as a hold is.
    holds: Crowds,
    /// The waits whose turn has not come, by their number.
    blocked: Crowds,
    /// The waits that need only their task to run, by their number.
    served: Crowds,
}

impl Scene {
    fn new(subject: Subject) -> Self {
        let [holds, blocked, served] = Default::default();
        Self { subject, holds, blocked, served }
    }

    fn of<'a>(entry: &Entry, scenes: &'a mut HashMap<u64, Self>) -> &'a mut Self {
        scenes.entry(entry.subject.id).or_insert_with(|| Self::new(entry.subject))
    }

    /// `entry` stands for so many `waits`.
    fn add_if_waiting(&mut self, entry: &Entry, waits: f64) {
        let want = Want::of(entry);
        let crowds = match (entry.role, entry.turn, want) {
            (Role::Wait, Progress::Absent | Progress::Answered | Progress::SetAside, _) => return,
            (Role::Wait, Progress::Waiting, _) | (_, _, Want::Tokens(_)) => &mut self.blocked,
            (Role::Wait, ..) => &mut self.served,
            _ => return,
        };
        crowds.add(entry.site, want, waits);
    }

    fn add_if_in_the_way(&mut self, entry: &Entry) {
        let (want, tags) = (Want::of(entry), self.subject.tags);
        let has_it = match (entry.role, entry.turn) {
            // Others can get past a wait that was only called, but a leased one has an offer.
            (Role::Wait, Progress::Called) => tags.has(Flag::Leased),
            (Role::Wait, turn) => turn == Progress::Given,
            _ => true,
        };
        if has_it && tags.has(Flag::Holds) {
            self.holds.add(entry.site, want, weight(want) as f64);
        }
    }

    fn is_contended(&self) -> bool {
        if self.blocked.0.is_empty() && self.served.0.is_empty() {
            return false;
        }
        let Subject { tags, total, .. } = hooks::as_amended(self.subject);
        let is_idle = match tags.kind() {
            // It counts jobs.
            Kind::Semaphore => {
                tags.has(Flag::BeganEmpty) && (tags.has(Flag::Consumed) || total <= 0)
            }
            // It is a gate.
            Kind::Synchronizer => self.holds.0.is_empty(),
            _ => false,
        };
        !is_idle && !tags.has(Flag::Silenced)
    }

    fn blame(&self, mut count: impl FnMut(Lines, f64)) {
        let primitive = Origin::of(&self.subject);
        let lines = |waits: &Crowd, holder| Lines { primitive, waiter: waits.site.0, holder };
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
struct Crowds(Vec<Crowd>);

/// The parties from one line that want the same sort of thing.
struct Crowd {
    site: Site,
    want: Want,
    size: f64,
}

impl Crowds {
    fn add(&mut self, site: Site, want: Want, size: f64) {
        let is_alike = |it: &&mut Crowd| {
            it.site == site && mem::discriminant(&it.want) == mem::discriminant(&want)
        };
        match self.0.iter_mut().find(is_alike) {
            Some(crowd) => crowd.size += size,
            None if size > 0.0 => self.0.push(Crowd { site, want, size }),
            None => {}
        }
    }
}
