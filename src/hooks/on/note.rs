//! What no record can say of a primitive: how it has changed, and which waits have given up.

use std::vec::Vec;

use super::clock::Stamp;
use super::departures::Departures;
use super::entry::{Subject, Who};
use super::site::Site;
use crate::hooks::terms::Kind;
use crate::policy::Request;

#[derive(Clone, Debug)]
pub(crate) struct Note {
    pub(crate) subject: Subject,
    /// A semaphore's permits, free or held. It is negative if more have been removed than there were.
    total: i64,
    /// The highest that the total has been.
    pub(crate) most: u64,
    pub(crate) shrunk_at: Option<Stamp>,
    pub(crate) has_grown: bool,
    pub(crate) give_ups: Vec<GiveUps>,
}

/// The waits from one line that have left with nothing. The last of them stands for all.
#[derive(Clone, Debug)]
pub(crate) struct GiveUps {
    pub(crate) site: Site,
    /// They asked a semaphore for more than its total, and it has not had enough since.
    pub(crate) are_too_large: bool,
    pub(crate) request: Request,
    pub(crate) who: Who,
    pub(crate) departures: Departures,
}

impl Note {
    /// The note of a primitive to which nothing has happened.
    pub(crate) fn blank(subject: Subject) -> Self {
        Self {
            subject,
            total: subject.capacity as i64,
            most: subject.capacity,
            shrunk_at: None,
            has_grown: false,
            give_ups: Vec::new(),
        }
    }

    /// For a semaphore, its total, which is zero while it is in debt.
    pub(crate) fn permits(&self) -> Option<u64> {
        let is_semaphore =
            matches!(self.subject.origin.kind, Kind::Semaphore | Kind::KeyedSemaphore);
        is_semaphore.then_some(self.total.max(0) as u64)
    }

    pub(super) fn resize(&mut self, change: i64) {
        self.total = self.total.wrapping_add(change);
        let total = self.total.max(0) as u64;
        self.most = self.most.max(total);
        self.give_ups.retain(|waits| !waits.are_too_large || waits.request.arg() > total);
        if change < 0 {
            self.shrunk_at = Some(Stamp::now());
        }
    }

    pub(super) fn add_give_up(&mut self, request: Request, site: Site, who: Who) {
        let are_too_large = self.permits().is_some_and(|total| request.arg() > total);
        let is_alike = |waits: &GiveUps| waits.site == site && waits.are_too_large == are_too_large;
        let index = self.give_ups.iter().position(is_alike).unwrap_or_else(|| {
            let departures = Departures::default();
            self.give_ups.reserve_exact(1);
            self.give_ups.push(GiveUps { site, are_too_large, request, who, departures });
            self.give_ups.len() - 1
        });
        let waits = &mut self.give_ups[index];
        waits.request = request;
        waits.who = who;
        waits.departures.add(Stamp::milestone());
    }

    /// Whether it may have a shortage even while nobody holds it or waits for it.
    pub(super) fn may_be_short(&self) -> bool {
        self.subject.capacity > 0 && self.give_ups.iter().any(|waits| waits.are_too_large)
    }
}
