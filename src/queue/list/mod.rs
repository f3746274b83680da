//! The queue as data. Nothing here runs a rule or decides who goes first.

mod links;
mod node;
mod status;
mod transitions;
mod wakers;
mod word;

pub use links::{Ends, Links};
pub use node::{Node, NodeRef};
pub use status::{Line, Status, Whom};
pub use transitions::Ending;
pub use wakers::Wakers;
pub use word::{AtomicWord, Word};
