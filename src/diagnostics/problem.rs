//! What is wrong, where, and what to do about it.

use core::fmt;
use core::hash::{BuildHasher, BuildHasherDefault, Hash};
use core::panic::Location;
use std::collections::BTreeSet;
use std::hash::DefaultHasher;
use std::string::String;
use std::vec::Vec;
use std::{format, vec};

use super::obstacles::Standard;
use super::{Party, Primitive, Want};
use crate::hooks::{Flag, Role, Serial, Stamp, Who};

/// The ways in which a program can be stuck.
///
/// ```
/// use aqs::diagnostics::{ProblemKind, watch};
///
/// let _watchdog = watch(std::time::Duration::from_secs(30), |problem| match problem.kind() {
///     ProblemKind::Deadlock if problem.is_certain() => eprintln!("error: {problem}"),
///     _ => eprintln!("warning: {problem}"),
/// });
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ProblemKind {
    /// Tasks wait for each other, or one waits for itself.
    Deadlock,
    /// A wait's turn has come and nobody polls it, so it keeps what others could use. Either its
    /// task has stopped polling it, or that task cannot run because a thread is blocked.
    Neglected,
    /// A hold has kept others waiting, or made them give up. A future that has the guard and is not
    /// polled shows as this.
    LongHold,
    /// A semaphore is asked for more permits than it has, free and held together. Either permits
    /// were forgotten, or the request is too large.
    Shortage,
}

/// Something that keeps tasks waiting. It prints the lines to look at, and what to do.
///
/// ```
/// use aqs::diagnostics::{ProblemKind, snapshot};
/// use futures::FutureExt;
/// use std::pin::pin;
/// use std::time::Duration;
///
/// let mutex = aqs::Mutex::new(());
/// let _guard = mutex.lock().now_or_never().unwrap();
/// let mut again = pin!(mutex.lock());
/// assert!(again.as_mut().now_or_never().is_none());
///
/// let problems = snapshot().problems(Duration::ZERO);
/// assert_eq!(problems[0].kind(), ProblemKind::Deadlock);
/// assert!(!problems[0].is_certain(), "two branches of a `join!` would look the same");
/// ```
#[derive(Clone, Debug)]
pub struct Problem {
    kind: ProblemKind,
    is_certain: bool,
    /// How many are on the cycle of a deadlock.
    tasks: usize,
    primitives: Vec<Primitive>,
    /// Problems of one kind that share a culprit are the same problem. There is at least one.
    pub(super) culprits: Vec<Culprit>,
    /// The look at which a watchdog reported it. One culprit can be at fault again and again.
    pub(super) reported_at: Option<Stamp>,
}

/// What is at fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Culprit {
    Wait(Serial),
    /// It keeps all this when it is split, merged or downgraded, though it gets a new record.
    Hold {
        primitive: u64,
        who: Who,
        location: &'static Location<'static>,
        since: Stamp,
    },
    /// A hash of the numbers of some primitives.
    Primitives(u64),
}

impl Culprit {
    pub(super) fn of(primitive: &Primitive, party: &Party) -> Self {
        match party.role {
            Role::Wait => Self::Wait(party.serial),
            _ => Self::Hold {
                primitive: primitive.id(),
                who: party.who(),
                location: party.location(),
                since: party.since,
            },
        }
    }

    fn all_of(primitives: &[Primitive]) -> Self {
        Self::Primitives(hash(primitives.iter().map(Primitive::id).collect::<BTreeSet<_>>()))
    }
}

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

fn blame<'a>(primitive: &Primitive, parties: impl IntoIterator<Item = &'a Party>) -> Vec<Culprit> {
    parties.into_iter().map(|party| Culprit::of(primitive, party)).collect()
}

impl Problem {
    fn suspected(kind: ProblemKind, primitives: Vec<Primitive>, culprits: Vec<Culprit>) -> Self {
        Self { kind, is_certain: false, tasks: 0, primitives, culprits, reported_at: None }
    }

    pub(super) fn deadlock(primitives: Vec<Primitive>, tasks: usize, standard: Standard) -> Self {
        let mut culprits: Vec<_> =
            primitives.iter().flat_map(|it| blame(it, &it.waiters)).collect();
        // Retries replace the waits.
        culprits.push(Culprit::all_of(&primitives));
        let is_certain = standard == Standard::Proof;
        Self { is_certain, tasks, ..Self::suspected(ProblemKind::Deadlock, primitives, culprits) }
    }

    pub(super) fn neglected(primitive: Primitive, waits: &[&Party]) -> Self {
        let culprits = blame(&primitive, waits.iter().copied());
        Self::suspected(ProblemKind::Neglected, vec![primitive], culprits)
    }

    /// `awaited` is what the holders are waiting for.
    pub(super) fn long_hold(held: Primitive, awaited: Vec<Primitive>) -> Self {
        let culprits = blame(&held, &held.holders);
        let primitives = [held].into_iter().chain(awaited).collect();
        Self::suspected(ProblemKind::LongHold, primitives, culprits)
    }

    pub(super) fn shortage(semaphore: Primitive) -> Self {
        let primitives = vec![semaphore];
        let culprits = vec![Culprit::all_of(&primitives)];
        Self::suspected(ProblemKind::Shortage, primitives, culprits)
    }

    /// A number by which to match a problem's [end](super::Change::Ended) with its beginning.
    ///
    /// Each problem that a watchdog reports has a new number. That includes a problem that comes back
    /// after it has ended, and a likely deadlock that becomes certain. To match a report with a
    /// [snapshot](super::Snapshot::problems), or with another watchdog's, use [`Primitive::id`].
    pub fn id(&self) -> u64 {
        let identity = (self.kind, self.is_certain, self.culprits.first(), self.reported_at);
        // So few bits that a reader of JSON can keep them in a double.
        hash(identity) >> 11
    }

    /// Which kind it is.
    pub fn kind(&self) -> ProblemKind {
        self.kind
    }

    /// Whether it is a proof, and not a suspicion.
    ///
    /// Only a deadlock can be: a cycle of several tasks, each of which took its guards by reference
    /// and then went to sleep on one wait. The proof takes each guard to be where it was taken, and
    /// a timeout or an abort can still end the cycle.
    pub fn is_certain(&self) -> bool {
        self.is_certain
    }

    /// The primitives that it involves, each with only the holders and waiters that do.
    pub fn primitives(&self) -> &[Primitive] {
        &self.primitives
    }

    pub(super) fn is_silenced(&self) -> bool {
        let at_fault = if self.kind == ProblemKind::Deadlock { self.primitives.len() } else { 1 };
        !self.is_certain && self.primitives[..at_fault].iter().all(|it| it.tags.has(Flag::Silenced))
    }

    pub(super) fn headline(&self) -> String {
        match (self.kind, self.tasks, self.is_certain) {
            (ProblemKind::Deadlock, tasks, true) => {
                format!("deadlock: {tasks} tasks wait for each other")
            }
            (ProblemKind::Deadlock, 1, false) => {
                "likely deadlock: a task waits for itself, unless another branch or task has the guard"
                    .into()
            }
            (ProblemKind::Deadlock, tasks, false) => {
                format!("likely deadlock: {tasks} tasks wait for what they hold between them")
            }
            (ProblemKind::Neglected, ..) => "neglected wait: its turn came, and nobody polls it".into(),
            (ProblemKind::LongHold, ..) => "long hold: it keeps others waiting".into(),
            (ProblemKind::Shortage, ..) => {
                "shortage: a semaphore is asked for more permits than it has".into()
            }
        }
    }

    pub(super) fn advice(&self) -> &'static str {
        let first = &self.primitives[0];
        let wanted = first.waiters.last().map(Party::want);
        match (self.kind, self.primitives.len(), wanted) {
            (ProblemKind::Deadlock, 2.., _) => {
                "Take these in the same order everywhere, or let go of one before waiting for the next."
            }
            (ProblemKind::Deadlock, _, Some(Want::Init)) => {
                "Do not ask for a cell from inside its own initialiser."
            }
            (ProblemKind::Deadlock, _, Some(Want::Read)) if first.waiters.len() > 1 => {
                "A read queues behind a waiting writer, so use the first guard or drop it before reading again."
            }
            (ProblemKind::Deadlock, _, Some(Want::Permits(_))) => {
                "Take all the permits in one call, or give back the first before waiting for more."
            }
            (ProblemKind::Deadlock, ..) => {
                "Use the guard that is held, or drop it before asking again."
            }
            (ProblemKind::Neglected, ..) => {
                "If the task stopped polling that wait, as in a `select!`, drop the future itself \
                 (not a `pin!` of it), or spawn it.\n\
                 If the task cannot run because a worker thread is blocked, move the blocking call \
                 to `spawn_blocking`."
            }
            (ProblemKind::LongHold, 2.., _) => "Drop the guard before its holder starts that wait.",
            (ProblemKind::LongHold, ..) => {
                "Drop the guard sooner. Check that the future which has it is still being polled, \
                 and that its thread is not blocked.\n\
                 If holding it this long is normal, pass the primitive to `diagnostics::silence`."
            }
            (ProblemKind::Shortage, ..) if first.has_lost_permits() => {
                "Permits were forgotten or removed. Drop each permit instead of calling `forget`, \
                 or replace it with `add_permits`."
            }
            (ProblemKind::Shortage, ..) => {
                "Ask for no more permits than the semaphore has. A larger request blocks all those \
                 behind it."
            }
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.headline())?;
        for primitive in &self.primitives {
            writeln!(f)?;
            primitive.write(f, "  ")?;
        }
        self.advice().lines().try_for_each(|line| write!(f, "\n  {line}"))
    }
}
