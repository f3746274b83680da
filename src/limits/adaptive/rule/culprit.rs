//! Finds a tenant whose failures are its own, such as one that the backend has blocked.

use super::{Ending, Sample, TenantId};

/// A tenant's failures are its own once it leads by more than this many.
const LEAD: u32 = 2;
/// The lead counts up to this, so that another tenant can soon take the place.
const LONGEST_LEAD: u32 = 16;
/// Another tenant's success counts for this long.
const MEMORY: f64 = 12.0;

/// The tenant that has most of the recent failures, by majority vote, which takes no memory for each.
pub(super) struct Culprit {
    tenant: TenantId,
    /// Its failures since it last succeeded, less those of the others.
    lead: u32,
    /// When another tenant last succeeded, since this one did.
    other_succeeded: Option<f64>,
}

impl Culprit {
    pub(super) const fn new() -> Self {
        Self { tenant: TenantId(0), lead: 0, other_succeeded: None }
    }

    /// Whether a request of `tenant` could show that an outage is only another tenant's failures. That is
    /// said once for each run of failures, or a backend that has stalled would be asked for ever.
    pub(super) fn wants_to_hear_from(&mut self, tenant: TenantId) -> bool {
        let wants = tenant != self.tenant && self.lead > LEAD && self.other_succeeded.is_none();
        if wants {
            self.lead = 0;
        }
        wants
    }

    /// Takes a report, and tells whether it is a failure that says nothing about the backend.
    #[inline]
    pub(super) fn explains(&mut self, tenant: TenantId, sample: &Sample) -> bool {
        let is_suspect = tenant == self.tenant;
        match sample.ending {
            Ending::Refused | Ending::TimedOut if is_suspect => {
                self.lead = (self.lead + 1).min(LONGEST_LEAD);
                let do_others_succeed =
                    self.other_succeeded.is_some_and(|at| sample.now - at < MEMORY);
                return self.lead > LEAD && do_others_succeed;
            }
            Ending::Refused | Ending::TimedOut if self.lead > 0 => self.lead -= 1,
            Ending::Refused | Ending::TimedOut => {
                *self = Self { tenant, lead: 1, other_succeeded: None }
            }
            Ending::Timely if is_suspect => *self = Self { tenant, ..Self::new() },
            Ending::Timely => self.other_succeeded = Some(sample.now),
            Ending::Late => {}
        }
        false
    }
}
