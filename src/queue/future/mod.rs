//! What pins a node: for a grant, for a notification, or for a lock that it has given back.

mod listener;
mod relocker;
mod waiter;

pub(crate) use listener::Listener;
pub(crate) use relocker::Relocker;
pub(crate) use waiter::{Outcome, Source, Waiter};
