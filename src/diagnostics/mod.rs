//! When a program hangs: who holds what, and who waits for whom.
//!
//! With the feature `diagnostics`, every hold and wait is recorded, and no other change to the
//! program is needed. Take a [`snapshot`] to see them all, or have a [watchdog](watch) report what
//! looks wrong.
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
//! `docs/diagnostics.md` shows the reports, and what they cannot see.

mod components;
mod deadlock;
mod obstacles;
mod party;
mod primitive;
mod problem;
mod snapshot;
mod stalls;
mod tasks;
mod want;
mod watchdog;

pub use party::{Party, Task};
pub use primitive::Primitive;
pub use problem::{Problem, ProblemKind};
pub use snapshot::{Snapshot, snapshot};
pub use want::Want;
pub use watchdog::{Watchdog, watch};
