//! What the end of one request says about the backend.

use core::time::Duration;

use super::{Round, Settings, TenantId};

/// A request that fails after this long has timed out. A caller that leaves sooner has reasons of its own.
pub(super) const RAN_OUT: f64 = 0.5;
/// A cancelled request must also have run for this share of its time. Otherwise our own line made it late.
const RAN: f64 = 0.8;
/// In a program that never reports, a drop is a timeout if it comes this near to the patience.
const NEAR: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in super::super) enum Outcome {
    Succeeded,
    Overloaded,
    Cancelled,
}

/// How one request ended.
pub(in super::super) struct Report {
    pub(in super::super) tenant: TenantId,
    pub(in super::super) outcome: Outcome,
    /// Whether `run` or a layer had the permit. They report all work that finishes.
    pub(in super::super) is_managed: bool,
    /// When it asked for its permit.
    pub(in super::super) arrived: Duration,
    /// When it got its permit.
    pub(in super::super) started: Duration,
    pub(in super::super) now: Duration,
    pub(in super::super) round: Round,
    /// How many were running once it had started.
    pub(in super::super) crowd: usize,
    /// The crowd of the request that started last.
    pub(in super::super) running: usize,
}

/// What the rule makes of a report.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Timely,
    /// A success that took longer than the patience.
    Late,
    Refused,
    TimedOut,
}

/// A report in the rule's terms.
pub(super) struct Sample {
    pub(super) ending: Ending,
    pub(super) now: f64,
    pub(super) hold: f64,
    pub(super) crowd: f64,
    pub(super) running: f64,
}

pub(super) struct Sampler {
    /// Whether a caller has reported on a permit of its own. Until then, the drop of such a permit may
    /// be a success that nobody told of.
    has_heard_outcome: bool,
}

impl Sampler {
    pub(super) const fn new() -> Self {
        Self { has_heard_outcome: false }
    }

    /// `None` if the report says nothing about the backend.
    #[inline]
    pub(super) fn read(&mut self, settings: &Settings, report: &Report) -> Option<Sample> {
        let since = |time| settings.in_patiences(report.now.saturating_sub(time));
        let hold = since(report.started);
        self.has_heard_outcome |= !report.is_managed && report.outcome != Outcome::Cancelled;
        let may_have_succeeded = !(report.is_managed || self.has_heard_outcome);
        let success = if hold > 1.0 { Ending::Late } else { Ending::Timely };
        let ending = match report.outcome {
            Outcome::Succeeded => success,
            Outcome::Cancelled
                if may_have_succeeded && (since(report.arrived) - 1.0).abs() > NEAR =>
            {
                success
            }
            Outcome::Cancelled if hold < RAN * since(report.arrived) => return None,
            _ if hold >= RAN_OUT => Ending::TimedOut,
            Outcome::Overloaded => Ending::Refused,
            Outcome::Cancelled => return None,
        };
        Some(Sample {
            ending,
            now: settings.in_patiences(report.now),
            hold,
            crowd: report.crowd as f64,
            running: report.running as f64,
        })
    }
}
