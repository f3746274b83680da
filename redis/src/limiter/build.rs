//! Making a limiter.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use aqs::__meter::{self, Meter};
use aqs::Rate;
use redis::Client;

use super::Shared;
use crate::bucket::Scale;
use crate::connection::Deployment;
use crate::line::Lines;
use crate::outage::{Fallback, Rates};
use crate::server::Server;
use crate::{Outage, RedisRateError, RedisRateLimiter};

const DEFAULT_TIMEOUT: Duration = Duration::from_millis(500);
const DEFAULT_MAX_KEYS: NonZeroUsize = NonZeroUsize::new(1 << 16).unwrap();

#[derive(Clone)]
pub(super) struct Settings {
    deployment: Arc<dyn Deployment>,
    pub(super) name: String,
    pub(super) rate: Rate,
    pub(super) rates: Option<Rates>,
    pub(super) outage: Outage,
    timeout: Duration,
    max_keys: NonZeroUsize,
}

impl RedisRateLimiter {
    /// Gives each key `rate`, on the single server of `client`. Limiters that have the same server
    /// and the same `name` share their buckets, and limiters with different names never do.
    ///
    /// ```
    /// # use {aqs::Rate, aqs_redis::{Outage, RedisRateLimiter}};
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = aqs_redis_testbed::Server::start();
    /// # let url = server.url();
    /// let client = redis::Client::open(url)?;
    /// let limiter = RedisRateLimiter::from_client(client, "api", Rate::per_second(9), Outage::Allow);
    /// limiter.try_acquire("ada").await?;
    /// # Ok(()) }
    /// ```
    ///
    /// The limiter connects at its first request, or at [`ready`](Self::ready), so a service can
    /// start while the server is down. From then on the limiter keeps a connection until its last
    /// clone is dropped. It replaces a connection that is closed, silent or read-only, and so
    /// follows an address that moves to another server.
    ///
    /// # Panics
    ///
    /// If an empty bucket takes more than 71 years to fill at `rate`, or if `outage` is a share
    /// among zero replicas.
    #[track_caller]
    pub fn from_client(
        client: Client,
        name: impl Into<String>,
        rate: Rate,
        outage: Outage,
    ) -> Self {
        Self::with_defaults(Arc::new(client), name.into(), rate, outage)
    }

    /// The same as [`from_client`](Self::from_client), on whichever server `sentinels` name as the
    /// master. Needs the feature `sentinel`.
    ///
    /// ```
    /// # use {aqs::Rate, aqs_redis::{Outage, RedisRateLimiter}};
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let servers = aqs_redis_testbed::Sentinels::start();
    /// # let [first, second] = [(); 2].map(|()| servers.sentinel.url());
    /// let sentinels = [redis::Client::open(first)?, redis::Client::open(second)?];
    /// let master = redis::Client::open("redis://mymaster")?;
    /// let rate = Rate::per_second(9);
    /// let limiter = RedisRateLimiter::from_sentinel(sentinels, master, "api", rate, Outage::Refuse);
    /// limiter.try_acquire("ada").await?;
    /// # Ok(()) }
    /// ```
    ///
    /// The host of `master` is the name by which Sentinel knows the master, and is never looked up.
    /// The master's password, database and TLS settings come from `master` too.
    ///
    /// The limiter asks every sentinel twice a second, and believes the sentinel that knows of the
    /// latest failover. So it follows a failover even if the old master still takes writes. One
    /// sentinel that answers is enough, but name them all, since the limiter learns no others.
    ///
    /// # Panics
    ///
    /// If `sentinels` is empty, if `master` is for a Unix socket, or as `from_client` does.
    #[cfg(feature = "sentinel")]
    #[track_caller]
    pub fn from_sentinel(
        sentinels: impl IntoIterator<Item = Client>,
        master: Client,
        name: impl Into<String>,
        rate: Rate,
        outage: Outage,
    ) -> Self {
        let sentinels = crate::connection::Sentinels::new(sentinels, master);
        Self::with_defaults(Arc::new(sentinels), name.into(), rate, outage)
    }

    /// The same as [`from_client`](Self::from_client), on the cluster that `nodes` belong to. Needs
    /// the feature `cluster`.
    ///
    /// ```
    /// # use {aqs::Rate, aqs_redis::{Outage, RedisRateLimiter}};
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let cluster = aqs_redis_testbed::Cluster::start();
    /// # let [first, second] = [0, 1].map(|n| cluster.nodes[n].url());
    /// let nodes = [redis::Client::open(first)?, redis::Client::open(second)?];
    /// let limiter = RedisRateLimiter::from_cluster(nodes, "api", Rate::per_second(9), Outage::Allow);
    /// limiter.try_acquire("ada").await?;
    /// # Ok(()) }
    /// ```
    ///
    /// One node that answers is enough. The limiter learns the other nodes from it, and connects
    /// to them with its password and TLS settings. The limiter follows failovers and moving slots.
    /// But if a primary is cut off from its cluster, the limiter leaves that primary only once it
    /// stops taking writes, after the cluster's node timeout.
    ///
    /// A primary that is down is an outage only for its own keys, unless no replica takes over and
    /// the cluster stops serving all keys. It does so under `cluster-require-full-coverage yes`,
    /// which is the default.
    ///
    /// # Panics
    ///
    /// If `nodes` is empty, or as `from_client` does.
    #[cfg(feature = "cluster")]
    #[track_caller]
    pub fn from_cluster(
        nodes: impl IntoIterator<Item = Client>,
        name: impl Into<String>,
        rate: Rate,
        outage: Outage,
    ) -> Self {
        let cluster = crate::connection::Cluster::new(Vec::from_iter(nodes));
        Self::with_defaults(Arc::new(cluster), name.into(), rate, outage)
    }

    /// Asks `rates` for the rate of a key. It returns a [`Rate`], or an `Option` whose `None` stands
    /// for the limiter's own rate.
    ///
    /// ```
    /// # use {aqs::Rate, aqs_redis::{Outage, RedisRateLimiter}};
    /// # #[tokio::main] async fn main() {
    /// # let server = aqs_redis_testbed::Server::start();
    /// # let client = server.client();
    /// let limiter = RedisRateLimiter::from_client(client, "api", Rate::per_second(10), Outage::Allow)
    ///     .with_rates(|key| key.starts_with(b"paid-").then_some(Rate::per_second(500)));
    /// assert!(limiter.try_acquire_many("paid-ada", 500).await.is_ok());
    /// assert!(limiter.try_acquire_many("grace", 500).await.is_err());
    /// # }
    /// ```
    ///
    /// `rates` is asked at every request, with no lock held, so a new answer applies at once. When a
    /// key's rate changes, the key still owes the tokens that it has taken and not yet earned back.
    ///
    /// Each request carries its own rate to the server, so during a rolling deploy two rates meet
    /// one bucket:
    ///
    /// - Each request is judged by its own burst. While a key owes more than the smaller burst,
    ///   only the processes with the larger burst admit it.
    /// - The bucket refills at one rate at a time. Any request with a faster rate switches the
    ///   bucket to that rate. A request with a slower rate does so only if it is admitted. So
    ///   lowering a rate does not turn the tokens that a key owes into a long ban.
    /// - Together the processes get no more tokens than the larger burst and the faster rate allow.
    ///   Tokens that were booked before the change stay due at their old time.
    #[must_use]
    pub fn with_rates<R: Into<Option<Rate>>>(
        self,
        rates: impl Fn(&[u8]) -> R + Send + Sync + 'static,
    ) -> Self {
        let rates: Rates = Arc::new(move |key| rates(key).into());
        Self::build(Settings { rates: Some(rates), ..self.0.settings.clone() })
    }

    /// Takes the server to be down once it has been silent for `timeout`. The default is 500 ms.
    /// Choose at least three round trips.
    ///
    /// Silence means that calls are waiting, and none of them gets a reply. So while the server is
    /// answering, a request waits for its turn however long the queue is. Connecting takes several
    /// round trips, so requests wait up to six times `timeout` for a new connection.
    ///
    /// Only the requests at the start of an outage wait this long. Later ones go straight to the
    /// [`Outage`].
    ///
    /// # Panics
    ///
    /// If `timeout` is zero.
    #[must_use]
    #[track_caller]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        assert!(!timeout.is_zero(), "the server needs a timeout longer than zero");
        Self::build(Settings { timeout, ..self.0.settings.clone() })
    }

    /// Remembers at most `max_keys` keys in this process. The default is 65,536.
    ///
    /// The limiter remembers what the server last said of the keys that are near their limit, so that
    /// it can refuse them without a call. At the bound it forgets the key that was asked for least
    /// recently. That resets no limit, because the bucket is on the server.
    ///
    /// [`Outage::Share`] keeps up to `max_keys` buckets besides. At that bound it forgets a key that
    /// owes little, as a [`KeyedRateLimiter`](aqs::KeyedRateLimiter) does.
    ///
    /// # Panics
    ///
    /// If `max_keys` is zero.
    #[must_use]
    #[track_caller]
    pub fn with_max_keys(self, max_keys: usize) -> Self {
        let max_keys =
            NonZeroUsize::new(max_keys).expect("a limiter needs room for at least one key");
        Self::build(Settings { max_keys, ..self.0.settings.clone() })
    }

    #[track_caller]
    fn with_defaults(
        deployment: Arc<dyn Deployment>,
        name: String,
        rate: Rate,
        outage: Outage,
    ) -> Self {
        assert!(Scale::of(rate).is_some(), "{}", RedisRateError::RateTooSlow);
        assert!(outage != Outage::Share { replicas: 0 }, "a share needs at least one replica");
        Self::build(Settings {
            deployment,
            name,
            rate,
            rates: None,
            outage,
            timeout: DEFAULT_TIMEOUT,
            max_keys: DEFAULT_MAX_KEYS,
        })
    }

    fn build(settings: Settings) -> Self {
        let Settings { deployment, name, rate, rates, outage, timeout, max_keys } =
            settings.clone();
        let lines = Arc::new(Lines::new(Server::new(deployment, &name, timeout, max_keys)));
        let fallback = Fallback::new(outage, rate, rates, max_keys);
        let shared = Shared { settings, lines, fallback, meter: Meter::named(&name) };
        __meter::register(&shared);
        Self(Arc::new(shared))
    }
}
