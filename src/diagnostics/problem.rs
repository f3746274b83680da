//! What is wrong, where, and what to do about it.

use core::fmt;
use std::vec;
use std::vec::Vec;

use super::obstacles::Standard;
use super::{Party, Primitive, Want};
use crate::trace::Serial;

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
    /// A wait's turn has come and nobody polls it, so it keeps what others could use.
    Neglected,
    /// A hold has kept others waiting. A future that has the guard and is not polled shows as this.
    LongHold,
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
    /// The holds or waits that are at fault. It is the same problem while any of them lasts.
    pub(super) culprits: Vec<Serial>,
}

impl Problem {
    pub(super) fn deadlock(primitives: Vec<Primitive>, tasks: usize, standard: Standard) -> Self {
        let culprits = primitives.iter().flat_map(Primitive::waiters).map(|it| it.serial).collect();
        let is_certain = standard == Standard::Proof;
        Self { kind: ProblemKind::Deadlock, is_certain, tasks, primitives, culprits }
    }

    pub(super) fn neglected(primitive: Primitive, waits: &[&Party]) -> Self {
        let (primitives, culprits) = (vec![primitive], waits.iter().map(|it| it.serial).collect());
        Self { kind: ProblemKind::Neglected, is_certain: false, tasks: 0, primitives, culprits }
    }

    /// `awaited` is what the holders are waiting for.
    pub(super) fn long_hold(held: Primitive, awaited: Vec<Primitive>) -> Self {
        let culprits = held.holders.iter().map(|it| it.serial).collect();
        let primitives = [held].into_iter().chain(awaited).collect();
        Self { kind: ProblemKind::LongHold, is_certain: false, tasks: 0, primitives, culprits }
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

    fn advice(&self) -> &'static str {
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
                "Where this task stopped polling that wait, as in a `select!`, drop the future \
                 itself (not a `pin!` of it), or spawn it."
            }
            (ProblemKind::LongHold, 2.., _) => "Drop the guard before its holder starts that wait.",
            (ProblemKind::LongHold, ..) => {
                "Drop the guard sooner, and check that the future which has it is still being polled."
            }
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.kind, self.tasks, self.is_certain) {
            (ProblemKind::Deadlock, tasks, true) => {
                write!(f, "deadlock: {tasks} tasks wait for each other")
            }
            (ProblemKind::Deadlock, 1, false) => f.write_str(
                "likely deadlock: a task waits for itself, unless another branch or task has the guard",
            ),
            (ProblemKind::Deadlock, tasks, false) => {
                write!(f, "likely deadlock: {tasks} tasks wait for what they hold between them")
            }
            (ProblemKind::Neglected, ..) => {
                f.write_str("neglected wait: its turn came, and nobody polls it")
            }
            (ProblemKind::LongHold, ..) => f.write_str("long hold: it keeps others waiting"),
        }?;
        for primitive in &self.primitives {
            writeln!(f)?;
            primitive.write(f, "  ")?;
        }
        write!(f, "\n  {}", self.advice())
    }
}
