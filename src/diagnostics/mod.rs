//! Finds out why a program hangs, and where it loses time to waiting.
//!
//! With the feature `diagnostics`, every hold and every wait is recorded. A *hold* lasts from when
//! a task takes a guard or a permit until the guard or permit is dropped.
//!
//! ```
//! use std::time::Duration;
//!
//! let _watchdog = aqs::diagnostics::watch(Duration::from_secs(5), |problem| eprintln!("{problem}"));
//!
//! let config = aqs::RwLock::new(());
//! let _reading = config.read().block();
//! assert!(aqs::diagnostics::snapshot().to_string().contains("holds a read"));
//! ```
//!
//! | To | Call |
//! | --- | --- |
//! | be told of deadlocks and other hangs | [`watch`] |
//! | also be told when they end | [`watch_changes`] |
//! | see who holds what, and who waits, right now | [`snapshot`] |
//! | see which lines wait longest, and for which holders | [`profile`] |
//! | leave out a primitive that is meant to be held for long | [`silence`] |
//!
//! With the feature `serde`, snapshots, problems and profiles implement `Serialize`.
//! [The manual](crate::manual::diagnostics) shows the reports, and says what they cannot see.

mod cases;
mod change;
mod components;
mod deadlock;
mod gave_up;
mod obstacles;
mod party;
mod primitive;
mod problem;
mod profile;
mod report;
#[cfg(feature = "serde")]
mod serialize;
mod shortage;
mod silence;
mod snapshot;
mod stalls;
mod tasks;
mod text;
mod thread;
mod want;
mod watchdog;

pub use change::Change;
pub use gave_up::GaveUp;
pub use party::{Party, Task};
pub use primitive::Primitive;
pub use problem::{Problem, ProblemKind};
pub use profile::{Contention, Profile, Profiler, profile};
pub use silence::{Silence, silence};
pub use snapshot::{Snapshot, snapshot};
pub use want::Want;
pub use watchdog::{Watchdog, watch, watch_changes};
