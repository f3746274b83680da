//! The queue as data. Nothing here runs a rule or chooses a place: it keeps the order it is given.

mod links;
mod node;
mod status;
mod transitions;
mod wakers;
mod word;

pub use links::{Ends, Links};
pub use node::{Node, NodeRef, Purpose, Standing};
pub use status::{Line, Status, Whom};
pub use transitions::Ending;
pub use wakers::Wakers;
pub use word::{AtomicWord, Word};
