//! One hold or wait, and whose it is.

use core::fmt;
use core::hash::{Hash, Hasher};
use core::panic::Location;
use core::time::Duration;
use std::sync::Arc;

use super::text::{Age, OneLine, SourceLine};
use super::want::Want;
use crate::hooks::{Entry, Progress, Role, Stamp, Who};

/// A holder of a [`Primitive`](super::Primitive), or a waiter for it. It prints as one line.
///
/// ```
/// let mutex = aqs::Mutex::new(());
/// let (_guard, line) = (mutex.lock().block(), line!());
///
/// let snapshot = aqs::diagnostics::snapshot();
/// assert_eq!(snapshot.primitives()[0].holders()[0].location().line(), line);
/// ```
#[derive(Clone, Debug)]
pub struct Party {
    pub(super) role: Role,
    pub(super) progress: Progress,
    /// How long ago its turn came, if it has.
    pub(super) turn_age: Duration,
    /// How long ago it was last polled.
    pub(super) idle: Duration,
    pub(super) since: Stamp,
    task: Task,
    location: &'static Location<'static>,
    want: Want,
    age: Duration,
}

impl Party {
    pub(super) fn new(entry: &Entry, name: Option<Arc<str>>, now: Stamp) -> Self {
        let want = Want::of(entry.subject.origin.kind, entry.request);
        Self {
            role: entry.role,
            progress: match (entry.progress, want) {
                (Progress::Given, Want::Tokens(_)) if entry.progressed_at > now => {
                    Progress::Waiting
                }
                (Progress::Given, Want::Opening) => Progress::Answered,
                (progress, _) => progress,
            },
            turn_age: now.since(entry.progressed_at),
            idle: now.since(entry.polled_at),
            since: entry.since,
            task: Task { who: entry.who, name },
            location: entry.site.0,
            want,
            age: now.since(entry.since),
        }
    }

    /// The task that took the hold, wherever its guard is now; or that last polled the wait.
    pub fn task(&self) -> &Task {
        &self.task
    }

    /// The call that asked.
    pub fn location(&self) -> &'static Location<'static> {
        self.location
    }

    /// What it holds, or waits for.
    pub fn want(&self) -> Want {
        self.want
    }

    /// How long it had held, or waited, when the snapshot was taken. A hold's age may be too great
    /// by a few milliseconds.
    pub fn age(&self) -> Duration {
        self.age
    }

    pub(super) fn who(&self) -> Who {
        self.task.who
    }

    /// Whether it is a wait whose turn has not come, and at least that old.
    pub(super) fn is_blocked_for(&self, duration: Duration) -> bool {
        self.role == Role::Wait && self.progress == Progress::Waiting && self.age >= duration
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { task, want, location, .. } = self;
        let age = Age(self.age);
        let turn_age = Age(self.turn_age);
        match (self.role, self.progress) {
            (Role::Wait, Progress::Given) => {
                write!(f, "{task} was given {want} {turn_age} ago, but has not polled its wait")
            }
            (Role::Wait, Progress::Called) => {
                write!(f, "{task} was woken for {want} {turn_age} ago, but has not polled its wait")
            }
            (Role::Wait, Progress::Answered) => {
                write!(f, "{task} has yet to poll its finished wait")
            }
            (Role::Wait, Progress::SetAside) => {
                write!(f, "{task} is set aside, and asked for {want}")
            }
            (Role::Wait, _) => write!(f, "{task} has waited {age} for {want}"),
            (Role::Owned, _) => {
                write!(f, "{task}, or one it sent it to, holds {want}, taken {age} ago")
            }
            _ => write!(f, "{task} holds {want}, taken {age} ago"),
        }?;
        write!(f, " at {}", SourceLine(location))
    }
}

/// Who a [`Party`] is: a task, or a thread that blocks or calls a `try_` method outside one.
///
/// ```
/// let mutex = aqs::Mutex::new(());
/// let _guard = mutex.try_lock().unwrap();
///
/// let snapshot = aqs::diagnostics::snapshot();
/// assert!(snapshot.primitives()[0].holders()[0].task().to_string().starts_with("thread"));
/// ```
///
/// With the feature `tokio`, a tokio task prints as `task` and its id. Any other task is known by
/// its waker's address.
#[derive(Clone, Debug)]
pub struct Task {
    who: Who,
    /// A thread's, while it lives.
    name: Option<Arc<str>>,
}

impl PartialEq for Task {
    fn eq(&self, other: &Self) -> bool {
        self.who == other.who
    }
}

impl Eq for Task {}

impl Hash for Task {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.who.hash(state);
    }
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.who, &self.name) {
            (Who::Tokio(id), _) => write!(f, "task {id}"),
            (Who::Waker(address), _) => write!(f, "task {address:#x}"),
            (Who::Thread(id), Some(name)) => write!(f, "thread {id} ({})", OneLine(name)),
            (Who::Thread(id), None) => write!(f, "thread {id}"),
        }
    }
}
