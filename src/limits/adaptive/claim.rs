//! On whose behalf a permit is asked for.

use super::lines::TenantId;

/// A tenant and its weight.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    pub(super) tenant: TenantId,
    /// Never zero.
    pub(super) weight: u32,
    /// Whether the request has given back a permit midway, and so goes first in its tenant's line.
    pub(super) is_returning: bool,
}

impl Claim {
    /// The claim of the calls that name no tenant.
    pub(crate) const SHARED: Self = Self::of(TenantId(0));

    pub(super) const fn of(tenant: TenantId) -> Self {
        Self { tenant, weight: 1, is_returning: false }
    }

    #[cfg(feature = "http")]
    pub(crate) const fn returning(self) -> Self {
        Self { is_returning: true, ..self }
    }

    #[cfg(feature = "http")]
    pub(crate) const fn tenant_hash(self) -> u64 {
        self.tenant.0
    }

    #[inline]
    #[track_caller]
    pub(crate) fn with_weight(self, weight: u32) -> Self {
        assert!(weight > 0, "a tenant's weight must be at least one, not zero");
        Self { weight, ..self }
    }
}
