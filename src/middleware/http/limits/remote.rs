//! A rate limit that another server keeps, and the step through it.

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;
use core::hash::{Hash, Hasher};
use core::time::Duration;

use super::step::{Obstacle, Span, Step};
use crate::meter::SharedLimit;
use crate::middleware::boxed::BoxFuture;
use crate::middleware::http::refusal::{HttpRefusal, Quota};

/// A rate limit for each key `K` that has to ask another server, such as Redis. Give one to
/// [`HttpLimitLayer::with_remote_rate_per_key`](crate::HttpLimitLayer::with_remote_rate_per_key).
///
/// ```
/// use aqs::{HttpKey, HttpLimitLayer, RemoteLimit, RemoteLimitError};
/// use std::time::Duration;
///
/// struct QuotaServer;
///
/// impl RemoteLimit<u64> for QuotaServer {
///     async fn take(&self, key: &u64, tokens: u32, _: Duration) -> Result<(), RemoteLimitError> {
///         match ask_the_server(*key, tokens).await {
///             Ok(None) => Ok(()),
///             Ok(Some(retry_after)) => Err(RemoteLimitError::RateLimited { retry_after }),
///             Err(_) => Err(RemoteLimitError::Unavailable),
///         }
///     }
/// }
///
/// let limits = HttpLimitLayer::new().with_remote_rate_per_key(QuotaServer, |_| HttpKey::Is(7));
/// # async fn ask_the_server(_: u64, _: u32) -> std::io::Result<Option<Duration>> { Ok(None) }
/// ```
///
/// The package `aqs-redis` implements it for Redis and Valkey.
pub trait RemoteLimit<K>: Send + Sync + 'static {
    /// Spends `tokens` of `key`, which is never zero tokens. It may wait for tokens that are due
    /// within `max_wait`. If they are due later, it must fail at once and spend nothing.
    ///
    /// The layer never gives these tokens back. It drops the future if the client hangs up, or if
    /// the layer's timeout runs out.
    fn take(
        &self,
        key: &K,
        tokens: u32,
        max_wait: Duration,
    ) -> impl Future<Output = Result<(), RemoteLimitError>> + Send;

    /// The shortest time that `key` can have to wait for `tokens`, as far as this process knows
    /// without asking the server. The default is zero.
    ///
    /// The layer calls this before it takes from its other limits. So a key that is known to be out
    /// of tokens takes no place in a bulkhead's queue.
    fn known_wait(&self, key: &K, tokens: u32) -> Duration {
        let _ = (key, tokens);
        Duration::ZERO
    }

    /// The bucket of `key`, as far as this process knows without asking the server. The default is
    /// `None`, which leaves this limit out of the quota headers.
    fn known_quota(&self, key: &K) -> Option<Quota> {
        let _ = key;
        None
    }

    /// Tells the layer's metrics the name and the rate of an `aqs-redis` limiter.
    #[doc(hidden)]
    fn measured(&self) -> Option<SharedLimit> {
        None
    }
}

impl<K, L: RemoteLimit<K>> RemoteLimit<K> for Arc<L> {
    fn take(
        &self,
        key: &K,
        tokens: u32,
        max_wait: Duration,
    ) -> impl Future<Output = Result<(), RemoteLimitError>> + Send {
        L::take(self, key, tokens, max_wait)
    }

    fn known_wait(&self, key: &K, tokens: u32) -> Duration {
        L::known_wait(self, key, tokens)
    }

    fn known_quota(&self, key: &K) -> Option<Quota> {
        L::known_quota(self, key)
    }

    fn measured(&self) -> Option<SharedLimit> {
        L::measured(self)
    }
}

/// Why a [`RemoteLimit`] gave no tokens.
///
/// ```
/// let error = aqs::RemoteLimitError::Unavailable;
/// assert_eq!(error.to_string(), "the remote limit is unavailable");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RemoteLimitError {
    /// The tokens are not due in time. The request is refused as
    /// [`KeyRateLimited`](crate::HttpRefusal::KeyRateLimited).
    RateLimited {
        /// How long until the tokens are due.
        retry_after: Duration,
    },
    /// The bucket can never hold that many tokens. The request is refused as
    /// [`TooCostly`](crate::HttpRefusal::TooCostly).
    ExceedsBurst,
    /// The limit cannot count this key, which may be too long. The request is refused as
    /// [`Unauthorized`](crate::HttpRefusal::Unauthorized).
    InvalidKey,
    /// The server gave no answer. The request is refused as
    /// [`Unavailable`](crate::HttpRefusal::Unavailable).
    Unavailable,
}

impl fmt::Display for RemoteLimitError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::RateLimited { retry_after } => {
                crate::TryRateError::RateLimited { retry_after }.fmt(f)
            }
            Self::ExceedsBurst => crate::TryRateError::ExceedsBurst.fmt(f),
            Self::InvalidKey => f.write_str("the remote limit cannot count this key"),
            Self::Unavailable => f.write_str("the remote limit is unavailable"),
        }
    }
}

impl core::error::Error for RemoteLimitError {}

pub(crate) struct RemoteStep<L, K> {
    pub(crate) limit: Arc<L>,
    pub(crate) key: K,
    pub(crate) tokens: u32,
}

impl<L: RemoteLimit<K>, K: Hash + Send + Sync> Step for RemoteStep<L, K> {
    fn look(&self) -> Result<(), Obstacle> {
        if self.tokens == 0 {
            return Ok(());
        }
        match self.limit.known_wait(&self.key, self.tokens) {
            Duration::ZERO => Err(Obstacle::Turn),
            retry_after => Err(HttpRefusal::KeyRateLimited { retry_after }.into()),
        }
    }

    fn try_take(&mut self, _: Span) -> Result<(), Obstacle> {
        self.look()
    }

    fn wait(&mut self, token_wait: Duration) -> BoxFuture<'_, Result<(), HttpRefusal>> {
        Box::pin(async move {
            let answer = L::take(&self.limit, &self.key, self.tokens, token_wait).await;
            answer.map_err(|error| match error {
                RemoteLimitError::RateLimited { retry_after } => {
                    HttpRefusal::KeyRateLimited { retry_after }
                }
                RemoteLimitError::ExceedsBurst => HttpRefusal::TooCostly,
                RemoteLimitError::InvalidKey => HttpRefusal::Unauthorized,
                RemoteLimitError::Unavailable => HttpRefusal::Unavailable,
            })
        })
    }

    fn quota(&self) -> Option<Quota> {
        self.limit.known_quota(&self.key)
    }

    fn hash_key(&self, mut hasher: &mut dyn Hasher) {
        self.key.hash(&mut hasher);
    }
}
