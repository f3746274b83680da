//! `Fairness::Leased`: getting past waits that nobody polls.
//!
//! | File | Job |
//! | --- | --- |
//! | `rule.rs` | which waiters are woken, and which lose their place. **Start here** |
//! | `watch.rs` | running that rule on a timer, which never touches the queue |
//! | `ledger.rs` | what the queue's owner keeps: each waiter's lease, and the order of those who return |
//! | `steps.rs` | joining, polling, collecting an offer and setting aside, as the queue's owner |
//! | `platform.rs` | the timer and locks of a watch: the machine's, or loom's |
//! | `absent.rs` | the same interface without `std`, where nothing is leased |

mod ledger;
mod platform;
mod rule;
mod steps;
mod watch;

pub(super) use ledger::Lease;
#[cfg(aqs_loom)]
pub use platform::tick_watches;
pub(super) use watch::MovedWaiters;
