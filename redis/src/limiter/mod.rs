//! The limiter, and the way that a request takes through it.

mod build;
#[cfg(feature = "http")]
mod http;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use aqs::__meter::{Measured, Meter, Outcome, Size, Tally};
use aqs::{Clock, MonotonicClock};
use redis::{RedisError, RedisResult};

use crate::bucket::{Request, Scale};
use crate::line::Lines;
use crate::outage::Fallback;
use crate::question::{Answer, Failure, Question};
use crate::server::Server;
use crate::{RedisRateCounts, RedisRateError, now};
use build::Settings;

/// A request is sent again after one lost reply, and so spends at most twice its cost.
const MAX_LOST_CALLS: u32 = 2;

/// A token bucket for each key, which any number of processes share through Redis or Valkey.
///
/// ```
/// use aqs::Rate;
/// use aqs_redis::{Outage, RedisRateLimiter};
/// use std::time::Duration;
///
/// # #[tokio::main] async fn main() {
/// # let server = aqs_redis_testbed::Server::start();
/// # let client = server.client();
/// let rate = Rate::new(2, Duration::from_secs(3600));
/// let here = RedisRateLimiter::from_client(client.clone(), "logins", rate, Outage::Refuse);
/// // This limiter could be in another process.
/// let elsewhere = RedisRateLimiter::from_client(client, "logins", rate, Outage::Refuse);
/// # let [here, elsewhere] = [here, elsewhere].map(|it| it.with_timeout(Duration::from_secs(30)));
///
/// assert!(here.try_acquire_many("ada", 2).await.is_ok());
/// assert!(elsewhere.try_acquire("ada").await.is_err());
/// assert!(elsewhere.try_acquire("grace").await.is_ok());
/// # }
/// ```
///
/// Every key starts with a full bucket. In no stretch of the server's time do all processes
/// together get more tokens of a key than the burst plus the rate times that stretch. Only an
/// [`Outage`](crate::Outage), a failover, lost data or a wrong clock lets more through.
///
/// Make one limiter for each limit in a process, and clone it. Clones share their connection,
/// their calls, the refusals that they remember, and their [counts](Self::counts). A `with_` method
/// gives a new limiter that shares none of these with earlier clones, so call those methods first.
///
/// # Calls to the server
///
/// A *call* is one run of the limiter's script, and can decide many requests. A process has one
/// call in flight for each key, and requests that come meanwhile share the next call. If a bucket
/// fills in less than two round trips, the next call does not wait for the reply. A process has at
/// most 4,096 calls in flight on each server.
///
/// A process remembers that a bucket is empty, and refuses by itself until a token can be there. It
/// checks that memory with the server once a second. It also probes each server once a second, with
/// a call that stores nothing.
///
/// # Failed calls
///
/// Each call tells the server its deadline, so a call that the server runs late spends nothing. If
/// a call runs in time and its reply is lost, the request is sent at most once more. So a request
/// spends at most twice its cost, and never lets more through.
///
/// While the server is down, the limiter tries to connect about four times a second. If the server
/// answers one key with an error, such as `WRONGTYPE`, only that key falls back, for 250 ms at a
/// time. Behind twemproxy, a dead server concerns only its own keys. A frozen server can concern
/// all keys, because the proxy answers a connection's calls in order.
///
/// Requests are decided without the access rules `+pexpire` and `+pexpiretime`, so
/// [`ready`](Self::ready) does not check those two. Without the first, `reset` fails and a full
/// server serves no bucket. Without the second, a clock that goes back takes tokens away.
///
/// # Lost data and wrong clocks
///
/// | Event | What it lets through |
/// | --- | --- |
/// | The server restarts without its data, or is flushed | One extra burst for each key. Waiters also keep the tokens that they had booked. |
/// | The server evicts a key to free memory | The same, for that key. Every bucket expires, so the `volatile-*` policies evict buckets too. |
/// | A standby server takes over | The tokens whose spending had not yet been copied to the standby. That includes all that the old primary admits until the limiter has left it. |
/// | The server's clock jumps forward | The tokens for the time that was skipped, up to one burst. |
/// | The server's clock jumps back, or a standby's clock is behind | Nothing. A key goes on with the tokens that its last admitted request left, less at most a millisecond's worth. |
/// | A cluster moves a key between nodes whose clocks differ | The tokens for the difference. If the clocks differ by a second or more, up to one burst. |
/// | The server is full, under `noeviction` | Requests fall back for each key that has no bucket on the server. That includes a key that was reset, or was idle until its bucket expired. A bucket that exists goes on working. |
/// | `SCRIPT FLUSH` | Nothing. The limiter sends its script again. |
#[derive(Clone)]
pub struct RedisRateLimiter(Arc<Shared>);

struct Shared {
    settings: Settings,
    lines: Arc<Lines>,
    fallback: Fallback,
    meter: Meter,
}

impl Measured for Shared {
    fn meter(&self) -> &Meter {
        &self.meter
    }

    fn size(&self) -> Size {
        Size::Tokens(self.settings.rate.tokens(), self.settings.rate.period())
    }
}

impl RedisRateLimiter {
    /// The length of the longest key, in bytes. Hash a key that may be longer.
    pub const MAX_KEY_LEN: usize = 1024;

    /// Takes one token of `key` if it is there. This is [`acquire_within`](Self::acquire_within)
    /// with a limit of zero, and has the same errors, cancel safety, fairness and panics.
    pub async fn try_acquire(&self, key: impl AsRef<[u8]>) -> Result<(), RedisRateError> {
        self.acquire_within(key, 1, Duration::ZERO).await
    }

    /// Takes `tokens` of `key` if they are all there. This is
    /// [`acquire_within`](Self::acquire_within) with a limit of zero, and has the same errors, cancel
    /// safety, fairness and panics.
    pub async fn try_acquire_many(
        &self,
        key: impl AsRef<[u8]>,
        tokens: u32,
    ) -> Result<(), RedisRateError> {
        self.acquire_within(key, tokens, Duration::ZERO).await
    }

    /// Books `tokens` of `key` if they come within `limit`, and sleeps until they do. If they would
    /// come later, it fails at once and books nothing.
    ///
    /// ```
    /// # use {aqs::Rate, aqs_redis::{Outage, RedisRateLimiter}};
    /// use std::time::{Duration, Instant};
    ///
    /// # #[tokio::main] async fn main() {
    /// # let server = aqs_redis_testbed::Server::start();
    /// # let client = server.client();
    /// let rate = Rate::per_second(20);
    /// let limiter = RedisRateLimiter::from_client(client, "mail", rate, Outage::Refuse);
    /// # let limiter = limiter.with_timeout(Duration::from_secs(30));
    /// let start = Instant::now();
    /// limiter.try_acquire_many("ada", 20).await.unwrap();
    /// limiter.acquire_within("ada", 1, Duration::from_secs(2)).await.unwrap();
    /// assert!(start.elapsed() > Duration::from_millis(49));
    /// # }
    /// ```
    ///
    /// The server applies `limit`, so the round trip to the server comes on top of it. A `limit`
    /// above 35 years counts as 35 years. A request for no tokens succeeds without a call.
    ///
    /// If the server is down, the request waits for it within `limit`, and only then falls back.
    /// Under [`Allow`](crate::Outage::Allow) and [`Share`](crate::Outage::Share), it waits only
    /// during the first five seconds of an outage.
    ///
    /// # Errors
    ///
    /// If the tokens would not come in time, `tokens` is above the key's burst, the key is
    /// [too long](Self::MAX_KEY_LEN) or its rate [too slow](RedisRateError::RateTooSlow). In an
    /// outage, as the [`Outage`](crate::Outage) says.
    ///
    /// # Cancel safety
    ///
    /// A request that is dropped before it is sent costs nothing. Once it is sent, tokens that it
    /// books stay spent. So put your deadline in `limit`, and not in a timeout around the request.
    /// A request that is dropped, or is never polled again, holds up no other request.
    ///
    /// # Fairness
    ///
    /// The requests for a key get their tokens in the order in which they reach the server, from
    /// whichever process. Within a process, that is the order of their first polls. Two requests
    /// whose tokens are due less than a round trip apart can wake in either order.
    /// Requests that wait through an outage may reach the server in any order.
    ///
    /// # Panics
    ///
    /// If the function of [`with_rates`](Self::with_rates) panics, if the system cannot start a
    /// thread, or as an [`aqs::Timeout`](aqs::waits::Timeout) does when there is no timer to be had.
    pub async fn acquire_within(
        &self,
        key: impl AsRef<[u8]>,
        tokens: u32,
        limit: Duration,
    ) -> Result<(), RedisRateError> {
        let mut tally = Tally::begin(&*self.0, 0);
        let answer = self.decide(key.as_ref(), tokens, limit, &mut tally).await;
        tally.end(Outcome::of(&answer));
        answer
    }

    /// Tells `tally` when the request begins to wait, and leaves its outcome to the caller.
    async fn decide(
        &self,
        key: &[u8],
        tokens: u32,
        limit: Duration,
        tally: &mut Tally,
    ) -> Result<(), RedisRateError> {
        // A remembered refusal never waits, so a loop of them could keep the thread to itself.
        #[cfg(feature = "tokio")]
        tokio::task::coop::consume_budget().await;

        let scale = self.scale_of(key)?;
        if tokens > scale.rate.burst() {
            return Err(RedisRateError::ExceedsBurst);
        }
        if tokens == 0 {
            return Ok(());
        }
        let request = Request::new(tokens, limit);
        let start = now();
        let answer = match self.server().memories.recall(key).answer(scale, request, start) {
            Some(Answer::Failed(_)) | None => {
                tally.queue();
                self.ask(key, scale, Question::Take(request), start).await
            }
            Some(refusal) => refusal,
        };
        match answer {
            Answer::Granted | Answer::Counted { .. } => Ok(()),
            Answer::Booked { due } => {
                let clock = MonotonicClock::new();
                let wait = due.saturating_sub(now());
                clock.sleep_until(clock.now() + wait).await;
                Ok(())
            }
            Answer::Refused { retry_after } => Err(RedisRateError::RateLimited { retry_after }),
            Answer::Failed(_) => {
                self.server().counters.count_fallback();
                let left = limit.saturating_sub(now() - start);
                Box::pin(self.0.fallback.acquire_within(key, tokens, left)).await
            }
        }
    }

    /// Asks the server how many tokens `key` has, and takes none. A key with booked tokens has zero.
    ///
    /// ```
    /// # use {aqs::Rate, aqs_redis::{Outage, RedisRateLimiter}, std::time::Duration};
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = aqs_redis_testbed::Server::start();
    /// # let client = server.client();
    /// let rate = Rate::new(5, Duration::from_secs(3600));
    /// let limiter = RedisRateLimiter::from_client(client, "logins", rate, Outage::Refuse);
    /// # let limiter = limiter.with_timeout(Duration::from_secs(30));
    /// limiter.try_acquire_many("ada", 2).await?;
    /// assert_eq!(limiter.available_tokens("ada").await?, 3);
    /// limiter.reset("ada").await?;
    /// assert_eq!(limiter.available_tokens("ada").await?, 5);
    /// # Ok(()) }
    /// ```
    ///
    /// It is cancel safe, and has the fairness and panics of [`acquire_within`](Self::acquire_within).
    ///
    /// # Errors
    ///
    /// If the key is too long or its rate too slow. In an outage it fails with
    /// [`Unavailable`](RedisRateError::Unavailable), whichever [`Outage`](crate::Outage) you chose.
    pub async fn available_tokens(&self, key: impl AsRef<[u8]>) -> Result<u32, RedisRateError> {
        let key = key.as_ref();
        match self.ask(key, self.scale_of(key)?, Question::Count, now()).await {
            Answer::Counted { tokens } => Ok(tokens),
            _ => Err(RedisRateError::Unavailable),
        }
    }

    /// Fills the bucket of `key` for the whole fleet, as after a successful login.
    ///
    /// This limiter admits the key at once. Another process that knows the key to be empty goes on
    /// refusing it for up to a second. Waiters keep the tokens that they have booked.
    ///
    /// It has the errors of [`available_tokens`](Self::available_tokens), and the fairness and
    /// panics of [`acquire_within`](Self::acquire_within).
    ///
    /// # Cancel safety
    ///
    /// If it is dropped or fails, the bucket may have been filled or not.
    pub async fn reset(&self, key: impl AsRef<[u8]>) -> Result<(), RedisRateError> {
        let key = key.as_ref();
        match self.ask(key, self.scale_of(key)?, Question::Reset, now()).await {
            Answer::Granted => Ok(()),
            _ => Err(RedisRateError::Unavailable),
        }
    }

    /// Connects if the limiter has not yet, and checks that the server runs the script and lets it
    /// read and write. In a cluster, it checks every primary. Use it in a readiness check.
    ///
    /// ```
    /// # use {aqs::Rate, aqs_redis::{Outage, RedisRateLimiter}};
    /// # #[tokio::main] async fn main() {
    /// # let server = aqs_redis_testbed::Server::start();
    /// # let client = server.client();
    /// let limiter = RedisRateLimiter::from_client(client, "api", Rate::per_second(9), Outage::Allow);
    /// while let Err(error) = limiter.ready().await {
    ///     eprintln!("waiting for the rate limit's server: {error}");
    /// }
    /// # }
    /// ```
    ///
    /// The check takes a round trip, and stores nothing. A server that is full passes it, and so does
    /// a proxy with any live server, since both still decide some keys. It is cancel safe,
    /// holds up no request, and has the panics of [`acquire_within`](Self::acquire_within).
    ///
    /// # Errors
    ///
    /// If the server is down, and does not come back within [the timeout](Self::with_timeout). The
    /// error is the [latest](Self::last_error), and the limiter goes on trying.
    pub async fn ready(&self) -> RedisResult<()> {
        self.server().connection.ready().await
    }

    /// How many calls, errors and fall-backs there have been. Alert on the last two: under
    /// [`Allow`](crate::Outage::Allow) and [`Share`](crate::Outage::Share), requests succeed while
    /// the server is down.
    pub fn counts(&self) -> RedisRateCounts {
        self.server().counters.read()
    }

    /// The cause of the latest failure, or `None` if there has been none. A later success does not
    /// clear it.
    pub fn last_error(&self) -> Option<RedisError> {
        self.server().counters.last_error()
    }

    /// Asks the server. After a failure it asks once more if the server is not down, and then for as
    /// long as the question may wait.
    async fn ask(&self, key: &[u8], scale: Scale, question: Question, start: Duration) -> Answer {
        let mut is_first_try = true;
        let mut lost_calls = 0;
        loop {
            let failure = match self.0.lines.ask(key, scale, question, start).await {
                Answer::Failed(failure) => failure,
                answer => return answer,
            };
            if let Some(refusal) = self.known_refusal(key, scale, question.after(now() - start)) {
                return refusal;
            }
            lost_calls += u32::from(failure == Failure::Lost);
            let end = start + question.longest_wait();
            let may_try_again = failure != Failure::Rejected
                && lost_calls < MAX_LOST_CALLS
                && (is_first_try || now() < end);
            if !may_try_again || !Box::pin(self.outlast_outage(key, end)).await {
                return Answer::Failed(failure);
            }
            is_first_try = false;
        }
    }

    /// With no server to ask, even an old sighting is the best that is known.
    fn known_refusal(&self, key: &[u8], scale: Scale, question: Question) -> Option<Answer> {
        let Question::Take(request) = question else { return None };
        let sighting = self.server().memories.recall(key).sighting?;
        Some(Answer::Refused { retry_after: sighting.retry_after(scale, request, now())? })
    }

    async fn outlast_outage(&self, key: &[u8], end: Duration) -> bool {
        let longest_outage = self.0.fallback.longest_awaited_outage();
        self.server().connection.outlast(&self.server().stored(key), end, longest_outage).await
    }

    fn server(&self) -> &Server {
        &self.0.lines.server
    }

    fn scale_of(&self, key: &[u8]) -> Result<Scale, RedisRateError> {
        if key.len() > Self::MAX_KEY_LEN {
            return Err(RedisRateError::KeyTooLong);
        }
        let Settings { rate, rates, .. } = &self.0.settings;
        let own = rates.as_ref().and_then(|rates| rates(key));
        Scale::of(own.unwrap_or(*rate)).ok_or(RedisRateError::RateTooSlow)
    }
}

/// Shows no key and nothing of the connection, since both often hold secrets.
impl fmt::Debug for RedisRateLimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let settings = &self.0.settings;
        f.debug_struct("RedisRateLimiter")
            .field("name", &settings.name)
            .field("rate", &settings.rate)
            .field("outage", &settings.outage)
            .field("remembered_keys", &self.server().memories.len())
            .field("counts", &self.counts())
            .finish_non_exhaustive()
    }
}
