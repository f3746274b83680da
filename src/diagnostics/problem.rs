//! What is wrong, and where.

use core::hash::{BuildHasher, BuildHasherDefault};
use std::collections::BTreeSet;
use std::hash::DefaultHasher;
use std::vec::Vec;

use super::primitive::Primitive;
use crate::hooks::Stamp;

/// The ways in which a program can be stuck.
///
/// ```
/// use aqs::diagnostics::{ProblemKind, watch};
///
/// let _watchdog = watch(std::time::Duration::from_secs(30), |problem| match problem.kind() {
///     ProblemKind::Deadlock => eprintln!("error: {problem}"),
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
    /// A semaphore that was made with permits is asked for more than it has, free and held together.
    /// Either permits were forgotten, or the request is too large.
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
    pub(super) is_certain: bool,
    /// How many are on the cycle of a deadlock.
    pub(super) tasks: usize,
    primitives: Vec<Primitive>,
    /// The look at which a watchdog reported it. One primitive can be at fault again and again.
    pub(super) reported_at: Option<Stamp>,
}

/// A problem is known by its kind, and the numbers of the primitives at fault.
pub(super) type Key = (ProblemKind, BTreeSet<u64>);

impl Problem {
    pub(super) fn new(kind: ProblemKind, primitives: Vec<Primitive>) -> Self {
        Self { kind, is_certain: false, tasks: 0, primitives, reported_at: None }
    }

    /// A number by which to match a problem's [end](super::Change::Ended) with its beginning.
    ///
    /// Each problem that a watchdog reports has a new number. That includes a problem that comes back
    /// after it has ended, and a likely deadlock that becomes certain. To match a report with a
    /// [snapshot](super::Snapshot::problems), or with another watchdog's, use [`Primitive::id`].
    pub fn id(&self) -> u64 {
        let identity = (self.key(), self.is_certain, self.reported_at);
        // So few bits that a reader of JSON can keep them in a double.
        BuildHasherDefault::<DefaultHasher>::default().hash_one(identity) >> 11
    }

    /// Which kind it is.
    pub fn kind(&self) -> ProblemKind {
        self.kind
    }

    /// Whether it is a deadlock with no sign of a way out. **This is not a proof.**
    ///
    /// Each of several tasks took its guards by reference, and then went to sleep on one wait for
    /// what another holds. That much is fact. But a guard may be in a branch of a `join!` that waits
    /// for something outside this crate, or may have been sent away, and a timeout can end a wait.
    /// Such a cycle ends by itself, after holds that were longer than the threshold.
    pub fn is_certain(&self) -> bool {
        self.is_certain
    }

    /// The primitives that it involves, each with only the holders and waiters that do.
    pub fn primitives(&self) -> &[Primitive] {
        &self.primitives
    }

    /// The other primitives of a long hold are those that its holders wait for.
    fn at_fault(&self) -> &[Primitive] {
        if self.kind == ProblemKind::Deadlock { &self.primitives } else { &self.primitives[..1] }
    }

    pub(super) fn key(&self) -> Key {
        (self.kind, self.at_fault().iter().map(Primitive::id).collect())
    }

    pub(super) fn is_silenced(&self) -> bool {
        !self.is_certain && self.at_fault().iter().all(|it| it.subject.is_silenced)
    }
}
