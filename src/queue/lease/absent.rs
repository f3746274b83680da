//! What the rest of the queue asks of leases, without `std`. Nothing is leased then, and no node
//! has a lease, so none of this runs.

use core::task::Waker;

use super::list::{Links, NodeRef, Status, Word};
use super::turn::{Busy, Dispatcher, Place};
use super::{Queue, Report};
use crate::policy::{Policy, Request};

pub(super) enum Lease {}

#[derive(Default)]
pub(super) struct MovedWaiters(());

macro_rules! never_called {
    ($(fn $name:ident $parameters:tt $(-> $output:ty)?;)*) => {$(
        pub(super) fn $name $parameters $(-> $output)? {
            unreachable!("nothing is leased without `std`")
        }
    )*};
}

impl Links<'_> {
    never_called! {
        fn link_leased(self, _: NodeRef, _: Place, _: impl FnOnce(NodeRef));
        fn move_leased(self, _: NodeRef, _: impl FnOnce());
        fn add_to_moved(self, _: NodeRef, _: &mut MovedWaiters);
        fn note_unlink(self, _: NodeRef, _: &Lease);
        fn behind_offers(self, _: NodeRef) -> Option<NodeRef>;
        fn offer(self, _: NodeRef, _: u64, _: bool) -> Option<Waker>;
        fn collect(self, _: NodeRef);
    }
}

impl<P: Policy> Queue<P> {
    never_called! {
        fn join_leased(&self, _: NodeRef, _: Option<Word>, _: &Waker, _: Report<'_>) -> Status;
        fn poll_leased(&self, _: NodeRef, _: Option<&Waker>, _: Report<'_>) -> Status;
        fn end_lease(&self, _: NodeRef, _: Report<'_>);
        fn clear_way_for(&self, _: Request, _: Report<'_>) -> bool;
    }
}

impl<'q, P: Policy> Busy<'q, P> {
    never_called! {
        fn close_leased(self, _: Word, _: bool, _: Option<NodeRef>, _: impl FnOnce(&mut Dispatcher<'q, P>));
    }
}

impl<P: Policy> Dispatcher<'_, P> {
    never_called! {
        fn end_leased_turn(&mut self, _: Word) -> bool;
    }
}
