//! What a request asks of a limit.

use core::hash::Hasher;
use core::time::Duration;

use super::permits::{Comeback, Permits};
use crate::middleware::boxed::BoxFuture;
use crate::middleware::http::refusal::{HttpRefusal, Quota};

/// One request's business with one limit. Dropping a step gives back what it has taken.
pub(crate) trait Step: Send {
    /// What [`try_take`](Self::try_take) would answer, as far as that is cheap to tell. It takes
    /// nothing, and remembers no key.
    fn look(&self) -> Result<(), Obstacle>;

    /// Takes what the request needs, if that can be had at once.
    fn try_take(&mut self, span: Span) -> Result<(), Obstacle>;

    /// Waits for what the request needs. Only a remote limit is left to apply `token_wait` itself.
    fn wait(&mut self, token_wait: Duration) -> BoxFuture<'_, Result<(), HttpRefusal>>;

    /// Gives back what was taken. The step can then start again.
    fn give_back(&mut self) {}

    /// Spends the tokens for good, or moves the permit into `permits`.
    fn keep(&mut self, _permits: &mut Permits) {}

    /// How to get the permit again, if the limit is a shared bulkhead.
    fn comeback(&self) -> Option<Comeback> {
        None
    }

    /// What is left of the limit, if it is a rate.
    fn quota(&self) -> Option<Quota> {
        None
    }

    /// Hashes the request's key, if the limit has keys.
    fn hash_key(&self, _: &mut dyn Hasher) {}
}

/// A step's place in a request's way.
///
/// A client's own limits come before the shared ones. So a client that is over its own limit takes
/// nothing that others need, not even briefly.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    KeyTokens,
    KeyPermit,
    SharedTokens,
    /// A remote limit that may make the request wait for tokens.
    RemoteWait,
    /// After the tokens, so that a request that waits for a token holds no shared permit.
    SharedPermit,
    /// After every other local limit, so that a wait for one of those does not pass for slow work.
    AdaptivePermit,
    /// A remote limit that says yes or no. It comes last because it cannot give tokens back.
    RemoteAnswer,
}

impl Rank {
    pub(crate) const fn is_rate_of_key(self) -> bool {
        matches!(self, Self::KeyTokens | Self::RemoteWait | Self::RemoteAnswer)
    }

    pub(crate) const fn is_rate(self) -> bool {
        self.is_rate_of_key() || matches!(self, Self::SharedTokens)
    }
}

/// How long a step may hold what it takes before that is kept or given back.
#[derive(Clone, Copy)]
pub(crate) enum Span {
    /// Within one call, with no wait in between. For a keyed limiter that is much cheaper.
    Brief,
    Lasting,
}

/// Why a step cannot pass at once.
#[derive(Clone, Copy)]
pub(crate) enum Obstacle {
    /// Only a wait can tell whether the request gets in.
    Turn,
    /// The request is refused, unless it lacks only tokens that are due soon enough.
    Refused(HttpRefusal),
}

impl From<HttpRefusal> for Obstacle {
    fn from(refusal: HttpRefusal) -> Self {
        Self::Refused(refusal)
    }
}
