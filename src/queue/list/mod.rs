//! The queue as data. Nothing here runs a rule or chooses a place: it keeps the order it is given.

mod lease;
mod links;
mod node;
mod offers;
mod status;
mod transitions;
mod wakers;
mod word;

#[cfg(aqs_loom)]
pub use lease::advance_leases;
pub use lease::{Lease, Pooled, Roll, now};
pub use links::{Ends, Links};
pub use node::{Node, NodeRef};
pub use status::{Line, Status, Whom};
pub use transitions::Ending;
pub use wakers::Wakers;
pub use word::{AtomicWord, Word};
