//! Finding tasks that wait for each other.
//!
//! Suppose that every task with an old wait is stuck, and its holds with it. Then let go each waiter
//! that the stuck holds do not block, and with it its task's holds, until nothing changes. What is
//! left waits on a cycle, or is one. Each party is let go once, so this takes linear time.
//!
//! It is done twice: strictly, with only the tasks and holds that show no sign of a way out, and
//! loosely, with all that may be stuck.

use core::time::Duration;
use std::collections::HashSet;
use std::vec;
use std::vec::Vec;

use super::components;
use super::obstacles::{Standard, Tally, in_the_way, is_excluded_by};
use super::party::Party;
use super::primitive::Primitive;
use super::problem::{Problem, ProblemKind};
use super::tasks::{Holder, Tasks};
use super::want::Want;
use crate::hooks::Role;

/// The deadlocks, and the primitives that they run through.
pub(super) fn find(tasks: &Tasks<'_>, older_than: Duration) -> (Vec<Problem>, HashSet<usize>) {
    let mut problems = Vec::new();
    let mut involved = HashSet::new();
    for standard in [Standard::Strict, Standard::Loose] {
        let search = Search::new(tasks, older_than, standard);
        for cycle in search.cycles() {
            if cycle.primitives.iter().all(|primitive| !involved.contains(primitive)) {
                involved.extend(&cycle.primitives);
                let mut problem = Problem::new(ProblemKind::Deadlock, search.describe(&cycle));
                problem.is_certain = standard == Standard::Strict;
                problem.tasks = cycle.tasks.len();
                problems.push(problem);
            }
        }
    }
    (problems, involved)
}

/// The primitives on any cycle, however young.
pub(super) fn forming(tasks: &Tasks<'_>) -> HashSet<usize> {
    let cycles = Search::new(tasks, Duration::ZERO, Standard::Loose).cycles();
    cycles.into_iter().flat_map(|cycle| cycle.primitives).collect()
}

struct Cycle {
    primitives: Vec<usize>,
    tasks: HashSet<usize>,
}

struct Search<'a> {
    tasks: &'a Tasks<'a>,
    older_than: Duration,
    standard: Standard,
    /// For each task, how many of its waits are stuck. It is stuck if any is.
    stuck_waits: Vec<usize>,
    /// For each primitive, the place of its first stuck waiter. Those behind it are stuck too.
    fronts: Vec<usize>,
}

impl<'a> Search<'a> {
    fn new(tasks: &'a Tasks<'a>, older_than: Duration, standard: Standard) -> Self {
        let fronts = vec![0; tasks.primitives.len()];
        let mut search = Self { tasks, older_than, standard, stuck_waits: Vec::new(), fronts };
        search.stuck_waits = tasks.holders.iter().map(|task| search.old_waits(task)).collect();
        search.let_go();
        search
    }

    fn old_waits(&self, task: &Holder<'_>) -> usize {
        if self.standard == Standard::Strict && !self.does_one_thing(task) {
            return 0;
        }
        task.waits.iter().filter(|wait| wait.party.is_blocked_for(self.older_than)).count()
    }

    /// Whether nothing suggests a `join!` or a `select!`, whose other branch may have the guard.
    fn does_one_thing(&self, task: &Holder<'_>) -> bool {
        let [wait] = task.waits[..] else { return false };
        // A lease wakes its waiter by itself.
        let is_asleep = wait.party.idle >= self.older_than / 2
            || self.tasks.primitives[wait.primitive].subject.is_leased;
        let is_upgrade = wait.party.want() == Want::Upgrade;
        is_asleep
            && task.holds.iter().all(|hold| {
                let is_elsewhere = hold.primitive != wait.primitive
                    || is_upgrade && hold.party.want() == Want::UpgradableRead;
                is_elsewhere && hold.party.age() >= wait.party.age()
            })
    }

    /// Whether `hold` would stay for as long as `task`, which took it, is stuck.
    fn stays_with(&self, task: &Holder<'_>, primitive: usize, hold: &Party) -> bool {
        let may_stay = match hold.role {
            Role::Borrowed => return hold.age() >= self.older_than,
            // Whoever takes an owned permit, or asks again for an owned guard, has likely spawned.
            Role::Owned => {
                matches!(hold.want(), Want::Lock | Want::Read | Want::UpgradableRead | Want::Write)
                    && (!task.waits_at(primitive) || hold.want() == Want::UpgradableRead)
            }
            Role::Tried | Role::Wait => true,
        };
        may_stay && self.standard == Standard::Loose && hold.age() >= self.older_than
    }

    fn let_go(&mut self) {
        let Tasks { primitives, holders, .. } = self.tasks;
        let mut tallies: Vec<_> = primitives.iter().map(Tally::empty).collect();
        for (primitive, tally) in tallies.iter_mut().enumerate() {
            self.stuck_holds(primitive).for_each(|hold| tally.add(hold.want()));
        }
        let mut changed: Vec<_> = (0..primitives.len()).collect();
        while let Some(primitive) = changed.pop() {
            while let Some(waiter) = primitives[primitive].waiters.get(self.fronts[primitive]) {
                let is_old = waiter.is_blocked_for(self.older_than);
                if is_old && tallies[primitive].blocks(waiter.want(), self.standard) {
                    break;
                }
                self.fronts[primitive] += 1;
                let Some(number) = self.stuck_task(waiter).filter(|_| is_old) else { continue };
                self.stuck_waits[number] -= 1;
                if self.stuck_waits[number] == 0 {
                    let task = &holders[number];
                    let stuck = task.holds.iter();
                    for hold in stuck.filter(|it| self.stays_with(task, it.primitive, it.party)) {
                        tallies[hold.primitive].remove(hold.party.want());
                        changed.push(hold.primitive);
                    }
                }
            }
        }
    }

    fn stuck_task(&self, party: &Party) -> Option<usize> {
        self.tasks.number_of(party).filter(|&number| self.stuck_waits[number] > 0)
    }

    fn stuck_holds(&self, primitive: usize) -> impl Iterator<Item = &'a Party> + Clone {
        self.tasks.primitives[primitive].holders.iter().filter(move |hold| {
            let task = self.stuck_task(hold).map(|number| &self.tasks.holders[number]);
            task.is_some_and(|task| self.stays_with(task, primitive, hold))
        })
    }

    fn stuck_waiters(&self, primitive: usize) -> impl Iterator<Item = &'a Party> {
        let waiters = &self.tasks.primitives[primitive].waiters[self.fronts[primitive]..];
        waiters.iter().filter(|waiter| waiter.is_blocked_for(self.older_than))
    }

    /// The stuck holds that block the first stuck waiter.
    fn obstacles(&self, primitive: usize) -> Vec<&'a Party> {
        let front = self.stuck_waiters(primitive).next();
        front.map_or_else(Vec::new, |front| {
            in_the_way(self.stuck_holds(primitive), Party::want, front.want())
        })
    }

    /// In the graph, the primitives come first and the tasks after them.
    fn cycles(&self) -> Vec<Cycle> {
        let count = self.tasks.primitives.len();
        let mut edges = vec![Vec::new(); count + self.tasks.holders.len()];
        for primitive in 0..count {
            let holders = self.obstacles(primitive).into_iter();
            edges[primitive]
                .extend(holders.filter_map(|hold| Some(count + self.stuck_task(hold)?)));
            for task in self.stuck_waiters(primitive).filter_map(|wait| self.stuck_task(wait)) {
                edges[count + task].push(primitive);
            }
        }
        let split = |mut nodes: Vec<usize>| {
            let tasks = nodes.iter().filter_map(|node| node.checked_sub(count)).collect();
            nodes.retain(|&node| node < count);
            // The search ended on the oldest, and the rest are in the order of the cycle.
            nodes.rotate_right(1);
            Cycle { primitives: nodes, tasks }
        };
        components::cycles(&edges).into_iter().map(split).collect()
    }

    /// Each primitive of the cycle, with the holds and waits that close it.
    fn describe(&self, cycle: &Cycle) -> Vec<Primitive> {
        let is_member = |party: &&Party| {
            self.tasks.number_of(party).is_some_and(|number| cycle.tasks.contains(&number))
        };
        let describe = |&primitive: &usize| {
            let holds: Vec<_> = self.obstacles(primitive).into_iter().filter(is_member).collect();
            let mut waits: Vec<_> = self.stuck_waiters(primitive).filter(is_member).collect();
            // One that could share with the holders is kept out by the first in the queue.
            let front = self.stuck_waiters(primitive).next().filter(|front| !is_member(front));
            let is_cause = |front: &&Party| {
                waits
                    .iter()
                    .any(|wait| wait.want() != front.want() && !is_excluded_by(&holds, wait))
            };
            waits.splice(..0, front.filter(is_cause));
            self.tasks.primitives[primitive].with(holds, waits)
        };
        cycle.primitives.iter().map(describe).collect()
    }
}
