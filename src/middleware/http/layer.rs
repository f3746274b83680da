//! The layer, and all that it can be told.

use alloc::format;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;
use core::hash::Hash;
use core::time::Duration;

use http::request::Parts;
use http::{Response, response};
use tower_layer::Layer;

use super::bound::Bound;
use super::key::HttpKey;
use super::limits::{AdaptiveStep, BulkheadStep, KeyedBulkheadStep, RateStep, RemoteStep};
use super::limits::{FixedBulkhead, Limit, Rank, RemoteLimit, Step, Terms};
use super::refusal::{HttpLimitCounts, HttpRefusal};
use super::service::HttpLimitService;
use super::settings::Settings;
use crate::limits::keyed_bulkhead::KeyedBulkhead;
use crate::limits::rate::Charge;
use crate::meter::SharedLimit;
use crate::{AdaptiveBulkhead, Bulkhead, Clock, KeyedRateLimiter, Rate, RateLimiter};

/// Puts an HTTP or gRPC server behind rate limits and bulkheads, and answers the requests that they
/// refuse. Needs the feature `http`.
///
/// ```
/// use aqs::{Bulkhead, HttpKey, HttpLimitLayer, Rate};
/// use axum::{Router, routing::get};
/// use http::request::Parts;
/// # use {axum::body::Body, http::Request, tower::ServiceExt};
///
/// fn account(request: &Parts) -> HttpKey<u64> {
///     match request.headers.get("x-api-key") {
///         Some(key) if key == "ann's secret" => HttpKey::Is(1),
///         _ => HttpKey::Unauthorized,
///     }
/// }
///
/// # #[tokio::main] async fn main() {
/// let limits = HttpLimitLayer::new()
///     .with_rate_per_key(Rate::per_second(10), account)
///     .with_bulkhead_per_key(8, 32, account)
///     .with_rate(Rate::per_second(1000))
///     .with_bulkhead(Bulkhead::new(64, 256));
/// let app: Router = Router::new().route("/", get("hello")).layer(limits);
/// # let ann = Request::get("/").header("x-api-key", "ann's secret").body(Body::empty()).unwrap();
/// # assert_eq!(app.clone().oneshot(ann).await.unwrap().status(), 200);
/// # assert_eq!(app.oneshot(Request::new(Body::empty())).await.unwrap().status(), 401);
/// # }
/// ```
///
/// A [`Rate`] bounds how often requests come: each request spends a *token*, and
/// tokens are earned over time. A [`Bulkhead`] bounds how many requests run at
/// once: each running request holds a *permit*. A *key* says whose request it is. So above, each
/// account gets 10 requests a second and can run 8 at once. All accounts together get 1,000 a
/// second and can run 64.
///
/// The layer goes on an axum router or a tonic server as it is, and on hyper through
/// `TowerToHyperService`. Its clones, and all services that they make, share the limits and the
/// [counts](Self::counts). [The manual](crate::manual::servers) has whole setups.
///
/// Each call of a method that takes a limit adds that limit. [`named`](Self::named),
/// [`costing`](Self::costing) and [`dry_run`](Self::dry_run) apply to the limit that was added last.
/// A method that takes a setting replaces that setting. Otherwise the order of the calls does not
/// matter. A request always gets what it needs in this order:
///
/// 1. tokens from the rate of each of its keys;
/// 2. a permit from the bulkhead of each of its keys;
/// 3. tokens from each overall rate;
/// 4. a permit from each shared bulkhead, and then from each adaptive bulkhead;
/// 5. tokens from each [remote limit](Self::with_remote_rate_per_key);
/// 6. an inner service that is ready.
///
/// If the request is refused or dropped on the way, the tokens that it reserved
/// [are refunded](crate::Reservation). A request that an overall rate refuses adds no key to a
/// limiter.
///
/// A [refusal](HttpRefusal) is a response with an empty body. If tokens were lacking, its
/// `Retry-After` says when every limit will have them, rounded up and never 0. A gRPC call gets a
/// trailers-only response instead, with `grpc-retry-pushback-ms`. A gRPC call is a POST on HTTP/2 or
/// later with the content type `application/grpc`, so gRPC-Web gets the HTTP response.
#[derive(Clone)]
pub struct HttpLimitLayer {
    settings: Arc<Settings>,
}

impl HttpLimitLayer {
    /// A layer with no limits yet.
    pub fn new() -> Self {
        Self { settings: Arc::new(Settings::new()) }
    }

    /// Adds a rate for each key. `key_of` gives the key of a request. Pass a [`Rate`], a limiter, or
    /// an `Arc` of a limiter that you keep.
    ///
    /// ```
    /// use aqs::{ClientAddress, HttpKey, HttpLimitLayer, Rate};
    /// use std::net::SocketAddr;
    ///
    /// # fn account(_: &http::request::Parts) -> HttpKey<u64> { HttpKey::Unauthorized }
    /// let client = ClientAddress::new(|peer: &SocketAddr| *peer);
    /// let limits = HttpLimitLayer::new()
    ///     .with_rate_per_key(Rate::per_second(10), account)
    ///     .with_rate_per_key(Rate::per_hour(1000), account)
    ///     .with_rate_per_key(Rate::per_second(50), move |request| client.key_of(request));
    /// ```
    ///
    /// Every key function is called once for each request, before any limit is asked. If one of them
    /// gives [`Unauthorized`](HttpKey::Unauthorized), the request still spends the tokens of its
    /// other keys. So above, a client that guesses at API keys runs out of its address's tokens. The
    /// layer puts no key in a response.
    ///
    /// A client who can invent keys escapes this limit. It also fills the limiter up to its
    /// [bound on keys](KeyedRateLimiter::with_max_keys), and memory is that bound times the size of
    /// a key. So check a key before you give it, prefer an account's number to a header's text, and
    /// set an [overall rate](Self::with_rate) too.
    #[must_use]
    pub fn with_rate_per_key<K, C>(
        self,
        limiter: impl Into<Arc<KeyedRateLimiter<K, C>>>,
        key_of: impl Fn(&Parts) -> HttpKey<K> + Send + Sync + 'static,
    ) -> Self
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        C: Clock<Sleep: Send> + Send + Sync + 'static,
    {
        let limiter = limiter.into();
        self.add("rate-per-key", Rank::KeyTokens, Some(limiter.clone()), move |request, terms| {
            key_of(request).map(|key| Charge::new(Arc::clone(&limiter), key, terms.cost))
        })
    }

    /// Adds a rate for each key that another server keeps, so that many processes can share it. In
    /// all else it is like [`with_rate_per_key`](Self::with_rate_per_key).
    ///
    /// A remote limit cannot give tokens back, so it is asked last, when the request has its local
    /// tokens and permits. The exception is a layer with a [token wait](Self::with_token_wait).
    /// There it is asked before the [bulkheads](Self::with_bulkhead), so that a request which waits
    /// for remote tokens holds no shared permit.
    ///
    /// The call to the server is a wait, and counts toward the [timeout](Self::with_timeout).
    #[must_use]
    pub fn with_remote_rate_per_key<K: Hash + Send + Sync + 'static>(
        self,
        limit: impl RemoteLimit<K>,
        key_of: impl Fn(&Parts) -> HttpKey<K> + Send + Sync + 'static,
    ) -> Self {
        let limit = Arc::new(limit);
        self.add(
            "remote-rate-per-key",
            Rank::RemoteAnswer,
            limit.measured(),
            move |request, terms| {
                key_of(request).map(|key| RemoteStep {
                    limit: limit.clone(),
                    key,
                    tokens: terms.cost,
                })
            },
        )
    }

    /// Adds a rate for all requests together. Pass a [`Rate`], a limiter, or an `Arc` of a limiter
    /// that you keep.
    #[must_use]
    pub fn with_rate<C>(self, limiter: impl Into<Arc<RateLimiter<C>>>) -> Self
    where
        C: Clock<Sleep: Send> + Send + Sync + 'static,
    {
        let limiter = limiter.into();
        self.add("rate", Rank::SharedTokens, Some(limiter.clone()), move |_, terms| {
            HttpKey::Is(RateStep::new(Arc::clone(&limiter), terms.cost))
        })
    }

    /// Adds a limit on how many requests run at once. A request holds a permit from before the inner
    /// service is ready until the [response's body](crate::HttpLimitBody) ends, fails or is dropped.
    /// An upgraded connection holds none. For work that outlives its request, see
    /// [`HttpPermits`](crate::HttpPermits).
    ///
    /// A request whose client is slow to send or to read gives the permit back. An upload then waits
    /// for another permit before it goes on, unless no request has succeeded for a second. A response
    /// goes on without. So slow clients keep no other client out, but this does not bound how many of
    /// them are being served.
    /// [`with_bulkhead_per_key`](Self::with_bulkhead_per_key) does.
    /// [The manual](crate::manual::servers#slow-clients) has the details.
    #[must_use]
    pub fn with_bulkhead(self, bulkhead: impl Into<Arc<Bulkhead>>) -> Self {
        let bulkhead = bulkhead.into();
        let fixed = Arc::new(FixedBulkhead::new(Arc::clone(&bulkhead)));
        self.add("bulkhead", Rank::SharedPermit, Some(bulkhead), move |_, _| {
            HttpKey::Is(BulkheadStep::new(Arc::clone(&fixed)))
        })
    }

    /// Adds a [`Bulkhead`] for each key: `max_running` of its requests can run at once, and
    /// `max_waiting` more can wait. Any further request with that key is refused as
    /// [`KeyFull`](HttpRefusal::KeyFull).
    ///
    /// ```
    /// use aqs::{Bulkhead, HttpKey, HttpLimitLayer};
    ///
    /// # fn account(_: &http::request::Parts) -> HttpKey<u64> { HttpKey::Is(1) }
    /// // No account can take more than 8 of the 64 permits.
    /// let limits = HttpLimitLayer::new()
    ///     .with_bulkhead_per_key(8, 32, account)
    ///     .with_bulkhead(Bulkhead::new(64, 256));
    /// ```
    ///
    /// A rate does not give this protection, because a client within its rate can keep every
    /// request open. A request keeps its key's permit however slow its client is. While it waits for
    /// that permit, it holds nothing of the shared limits. A key takes memory only while one of its
    /// requests runs or waits.
    ///
    /// # Panics
    ///
    /// If `max_running` is zero, or either number is above [`Bulkhead::MAX_LIMIT`].
    #[must_use]
    #[track_caller]
    pub fn with_bulkhead_per_key<K: Hash + Eq + Clone + Send + Sync + 'static>(
        self,
        max_running: usize,
        max_waiting: usize,
        key_of: impl Fn(&Parts) -> HttpKey<K> + Send + Sync + 'static,
    ) -> Self {
        let bulkheads = Arc::new(KeyedBulkhead::new(max_running, max_waiting));
        self.add("bulkhead-per-key", Rank::KeyPermit, Some(bulkheads.clone()), move |request, _| {
            key_of(request).map(|key| KeyedBulkheadStep::new(Arc::clone(&bulkheads), key))
        })
    }

    /// Adds a limit on how many requests run at once, whose number `bulkhead` finds. `tenant_of`
    /// gives the tenant of a request. If you have no tenants, pass `|_| HttpKey::Is(())`.
    ///
    /// ```
    /// use aqs::{AdaptiveBulkhead, HttpKey, HttpLimitLayer};
    /// use std::time::Duration;
    ///
    /// # fn account(_: &http::request::Parts) -> HttpKey<u64> { HttpKey::Is(1) }
    /// let limits = HttpLimitLayer::new()
    ///     .with_adaptive_bulkhead(AdaptiveBulkhead::new(Duration::from_secs(2)), account);
    /// ```
    ///
    /// The layer reports each outcome itself. Every response is a success, whatever its status,
    /// unless [`with_overload_signal`](Self::with_overload_signal) says otherwise. A request that is
    /// dropped, or whose inner service fails, counts as a
    /// [cancellation](crate::AdaptiveBulkheadPermit).
    ///
    /// **The permit goes back with the response's head**, so that a long body does not pass for slow
    /// work. To count bodies too, add a [`with_bulkhead`](Self::with_bulkhead). A request gets that
    /// permit first, so leave room in that bulkhead for the requests that wait for this one.
    ///
    /// The time that a handler waits for its client does not count as work, and a slow upload
    /// [gives the permit back](crate::manual::servers#slow-clients). A request that the bulkhead
    /// turns away, or that waits for the whole patience, is refused as [`Full`](HttpRefusal::Full).
    /// That can happen midway through a slow upload, whose handler is then dropped.
    #[must_use]
    pub fn with_adaptive_bulkhead<T, C>(
        self,
        bulkhead: impl Into<Arc<AdaptiveBulkhead<C>>>,
        tenant_of: impl Fn(&Parts) -> HttpKey<T> + Send + Sync + 'static,
    ) -> Self
    where
        T: Hash,
        C: Clock<Sleep: Send> + Send + Sync + 'static,
    {
        let bulkhead = bulkhead.into();
        self.add(
            "adaptive-bulkhead",
            Rank::AdaptivePermit,
            Some(bulkhead.clone()),
            move |request, terms| {
                tenant_of(request).map(|tenant| {
                    let claim = bulkhead.claim_of(&tenant).with_weight(terms.weight);
                    AdaptiveStep::new(Arc::clone(&bulkhead), claim)
                })
            },
        )
    }

    /// Names the limit that was added last, for [`refused_by`](Self::refused_by),
    /// [`RefusedBy`](crate::RefusedBy), the [quota headers](Self::with_quota_headers) and
    /// [metrics](crate::manual::metrics#layers).
    ///
    /// ```
    /// use aqs::{HttpLimitLayer, Rate};
    ///
    /// let limits = HttpLimitLayer::new()
    ///     .with_rate(Rate::per_second(100))
    ///     .with_rate(Rate::per_hour(50_000)).named("hourly");
    /// assert_eq!(limits.refused_by("rate"), Some(0));
    /// assert_eq!(limits.refused_by("hourly"), Some(0));
    /// ```
    ///
    /// A limit with no name has that of its method, such as `rate-per-key`. The second of a kind is
    /// `rate-per-key-2`.
    ///
    /// # Panics
    ///
    /// If the layer has no limit yet.
    #[must_use]
    #[track_caller]
    pub fn named(mut self, name: impl Into<Arc<str>>) -> Self {
        self.last_limit().rename(name.into());
        self
    }

    /// Has each request take `cost_of(request)` tokens from the rate that was added last, whatever
    /// [`with_cost`](Self::with_cost) says.
    ///
    /// ```
    /// use aqs::{HttpKey, HttpLimitLayer, Rate};
    ///
    /// # fn account(_: &http::request::Parts) -> HttpKey<u64> { HttpKey::Is(1) }
    /// # fn estimate(_: &http::request::Parts) -> u32 { 500 }
    /// let limits = HttpLimitLayer::new()
    ///     .with_rate_per_key(Rate::per_minute(100), account).named("requests")
    ///     .with_rate_per_key(Rate::per_minute(60_000), account).named("tokens").costing(estimate);
    /// ```
    ///
    /// # Panics
    ///
    /// If the layer has no limit yet, or the last is a bulkhead, in which every request holds one
    /// permit.
    #[must_use]
    #[track_caller]
    pub fn costing(mut self, cost_of: impl Fn(&Parts) -> u32 + Send + Sync + 'static) -> Self {
        let limit = self.last_limit();
        assert!(limit.rank.is_rate(), "only a rate has a cost, and {:?} is a bulkhead", limit.name);
        limit.cost = Some(Arc::new(cost_of));
        self
    }

    /// Has the limit that was added last count the requests that it would refuse, and neither refuse
    /// nor delay any. So you can try a limit before you enforce it.
    ///
    /// ```
    /// use aqs::{HttpLimitLayer, Rate};
    /// # use {axum::{Router, body::Body}, http::Request, tower::ServiceExt};
    ///
    /// # #[tokio::main] async fn main() {
    /// let limits = HttpLimitLayer::new().with_rate(Rate::per_hour(2)).named("trial").dry_run();
    /// let app = Router::new().fallback(async || "hello").layer(limits.clone());
    /// for _ in 0..5 {
    ///     assert_eq!(app.clone().oneshot(Request::new(Body::empty())).await.unwrap().status(), 200);
    /// }
    /// assert_eq!(limits.refused_by("trial"), Some(3));
    /// # }
    /// ```
    ///
    /// The limit sees the requests that the other limits admit, and is left out of the quota headers.
    /// A rate per key also counts a request that another key rejects. Nobody queues in a dry run, so it
    /// counts every request that finds no token or permit at once, even one that a short wait would
    /// have served. A remote limit's answer is counted when a later request finds it.
    ///
    /// It does not refuse an [`Unauthorized`](HttpKey::Unauthorized) request either. So do not let the
    /// key function of a dry run be your only check of API keys.
    ///
    /// # Panics
    ///
    /// If the layer has no limit yet.
    #[must_use]
    #[track_caller]
    pub fn dry_run(mut self) -> Self {
        self.last_limit().is_dry_run = true;
        self
    }

    /// Has each request take `cost_of(request)` tokens, instead of one, from every rate that has no
    /// [cost of its own](Self::costing).
    ///
    /// ```
    /// use aqs::{HttpLimitLayer, Rate};
    ///
    /// let limits = HttpLimitLayer::new()
    ///     .with_rate(Rate::per_second(100))
    ///     .with_cost(|request| if request.uri.path() == "/search" { 10 } else { 1 });
    /// ```
    ///
    /// A request that costs more than a limit's burst could never pass, and is refused as
    /// [`TooCostly`](HttpRefusal::TooCostly). But if another rate of the request's keys lacks tokens,
    /// that rate answers first, so that a client cannot test keys for free. The cost does not change
    /// how many permits a request holds.
    ///
    /// A request that costs zero still needs a valid key and its permits. But no rate limits it, so
    /// a client could use such requests to guess at keys.
    #[must_use]
    pub fn with_cost(self, cost_of: impl Fn(&Parts) -> u32 + Send + Sync + 'static) -> Self {
        self.with(|settings| settings.cost = Some(Arc::new(cost_of)))
    }

    /// Gives each request's tenant the [weight](crate::AdaptiveBulkheadAcquire::with_weight)
    /// `weight_of(request)` in the [adaptive bulkhead](Self::with_adaptive_bulkhead), instead of 1.
    ///
    /// ```
    /// #[derive(Clone)]
    /// struct PaidPlan;
    ///
    /// let limits = aqs::HttpLimitLayer::new().with_tenant_weight(|request| {
    ///     if request.extensions.get::<PaidPlan>().is_some() { 8 } else { 1 }
    /// });
    /// ```
    ///
    /// Take the weight from what you know of the tenant, and never from a number that a client sends.
    /// A weight of zero counts as 1.
    #[must_use]
    pub fn with_tenant_weight(
        self,
        weight_of: impl Fn(&Parts) -> u32 + Send + Sync + 'static,
    ) -> Self {
        self.with(|settings| settings.weight = Some(Arc::new(weight_of)))
    }

    /// Reports a response to the [adaptive bulkhead](Self::with_adaptive_bulkhead) as overload if
    /// `is_overload` returns `true` for the response's head.
    ///
    /// ```
    /// use http::StatusCode;
    ///
    /// let limits = aqs::HttpLimitLayer::new()
    ///     .with_overload_signal(|response| response.status == StatusCode::GATEWAY_TIMEOUT);
    /// ```
    ///
    /// Choose only responses that a client cannot provoke at will. A client that can provoke them
    /// can lower the limit for everyone. The layer's own refusals are never reported.
    #[must_use]
    pub fn with_overload_signal(
        self,
        is_overload: impl Fn(&response::Parts) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.with(|settings| settings.is_overload = Some(Arc::new(is_overload)))
    }

    /// Lets a request pass every limit if `bypasses`, or that of an earlier call, returns `true` for
    /// it.
    ///
    /// ```
    /// use aqs::HttpLimitLayer;
    /// use http::{Method, header::ACCESS_CONTROL_REQUEST_METHOD};
    ///
    /// let limits = HttpLimitLayer::new().with_bypass(|request| {
    ///     let is_preflight = request.method == Method::OPTIONS
    ///         && request.headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD);
    ///     is_preflight || request.uri.path() == "/health"
    /// });
    /// ```
    ///
    /// No key function is called for such a request. It takes no token and no permit, passes even a
    /// closed limit, and counts as admitted. Any client can send it without limit, so choose only
    /// requests that are cheap to answer and need no key.
    #[must_use]
    pub fn with_bypass(self, bypasses: impl Fn(&Parts) -> bool + Send + Sync + 'static) -> Self {
        self.with(|settings| settings.bypasses.push(Arc::new(bypasses)))
    }

    /// Gives a request's permits back as soon as the inner service has responded, before the body
    /// is sent.
    #[must_use]
    pub fn with_release_at_head(self) -> Self {
        self.with(|settings| settings.covers_body = false)
    }

    /// Lets a request wait for tokens that are due in less than `wait`, and within the
    /// [timeout](Self::with_timeout). By default, a request that finds too few tokens is refused.
    ///
    /// This bounds each queue too. At 100 tokens a second and a `wait` of two seconds, about 200
    /// requests can wait.
    ///
    /// Tokens that a request waited for are not refunded, whatever becomes of the request. If those
    /// were overall tokens, the tokens of its keys are not refunded either.
    #[must_use]
    pub fn with_token_wait(self, wait: Duration) -> Self {
        self.with(|settings| settings.token_wait = wait)
    }

    /// Refuses a request once it has waited for `timeout` in all: for tokens, for permits and for
    /// the inner service to be ready. The time that the inner service takes to respond does not
    /// count. The default is 30 seconds, and [`Duration::MAX`] means never.
    ///
    /// A gRPC call whose `grpc-timeout` is shorter has that as its timeout.
    #[must_use]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        self.with(|settings| settings.timeout = timeout)
    }

    /// Tells clients how much of their quota is left, on successes and on refusals. After three
    /// requests under a rate of 100 a minute, the headers are:
    ///
    /// ```text
    /// x-ratelimit-limit: 100
    /// x-ratelimit-remaining: 97
    /// x-ratelimit-reset: 2
    /// ratelimit-policy: "rate";q=100;w=60
    /// ratelimit: "rate";a=97;w=1
    /// ```
    ///
    /// The limit is the burst, and the reset is the seconds until the bucket is full. The last two
    /// are the fields of draft-ietf-httpapi-ratelimit-headers-12, under the limit's
    /// [name](Self::named). The rate is `q` tokens in `w` seconds. `a` tokens are available, and the
    /// next comes within `w` seconds. With `Retry-After`, the reset and that last `w` equal it.
    ///
    /// If a request meets several rates, the headers describe the rate that refused it, or else the
    /// rate with room for the fewest such requests. The inner service's own fields stay beside the
    /// layer's, and its `x-ratelimit` headers stay if they are stricter.
    #[must_use]
    pub fn with_quota_headers(self) -> Self {
        self.with(|settings| settings.reports_quota = true)
    }

    /// Lets `edit` change or replace the response to each refused request.
    ///
    /// ```
    /// use aqs::HttpLimitLayer;
    /// use http::{HeaderValue, header::CONTENT_TYPE};
    ///
    /// let limits = HttpLimitLayer::new().with_refusal_response(|refusal, _request, response| {
    ///     let json = HeaderValue::from_static("application/json");
    ///     response.headers_mut().insert(CONTENT_TYPE, json);
    ///     *response.body_mut() = format!(r#"{{"error": "{refusal}"}}"#).into();
    /// });
    /// ```
    ///
    /// The response's extension [`RefusedBy`](crate::RefusedBy) has the name of the limit.
    ///
    /// Afterwards the layer makes the response valid HTTP. A 401 with no `WWW-Authenticate` gets
    /// `Bearer realm="api"`. The response to a `HEAD` loses its body. On HTTP/1, the response to
    /// a `CONNECT` gets `Connection: close`, and so does that to a request whose body is left unread.
    ///
    /// For a gRPC call, the response is made trailers-only instead. Its status and body are dropped,
    /// and its headers become metadata. If you set `grpc-status`, `grpc-message` or
    /// `grpc-retry-pushback-ms`, your value is kept.
    #[must_use]
    pub fn with_refusal_response(
        self,
        edit: impl Fn(HttpRefusal, &Parts, &mut Response<Vec<u8>>) + Send + Sync + 'static,
    ) -> Self {
        self.with(|settings| settings.edit_refusal = Some(Arc::new(edit)))
    }

    /// Bounds the memory in which the bodies of waiting HTTP/2 requests are kept, for all requests
    /// together. The default is 64 MiB.
    ///
    /// The requests on one HTTP/2 connection share a flow-control window, and a body that nobody
    /// reads keeps its part of that window. Waiting requests could fill the window, and the running
    /// requests would never get their bodies. So the layer reads the body of a request that waits.
    /// Data counts until the inner service has read it or dropped it.
    ///
    /// When data does not fit, the layer refuses waiting requests as [`Full`](HttpRefusal::Full)
    /// until it does. It takes them from the keys that hold the most bytes, the largest first. So one
    /// client's uploads do not crowd out another's. A single upload above the bound can be refused
    /// whenever it has to wait.
    #[must_use]
    pub fn with_read_ahead(self, bytes: usize) -> Self {
        self.with(|settings| settings.read_ahead = Arc::new(Bound::new(bytes)))
    }

    /// Refuses every request that waits or is still to come as [`Closed`](HttpRefusal::Closed), in
    /// this layer and all its clones. Call it at shutdown.
    ///
    /// Requests that have been admitted finish, and no longer wait for a permit that they gave back.
    /// Those that [bypass](Self::with_bypass) the limits still pass. The limits themselves stay open
    /// for their other users.
    ///
    /// Closing one limit instead ends the waits for that limit at once, and the waits for the inner
    /// service within 100 ms.
    pub fn close(&self) {
        self.settings.shared.closed.set();
    }

    /// What has become of the requests so far. Keep a clone of the layer to ask.
    pub fn counts(&self) -> HttpLimitCounts {
        self.settings.counts()
    }

    /// How many requests the limit with this [name](Self::named) has refused, or in a
    /// [dry run](Self::dry_run) would have. Limits that share a name are added up. It is `None` if
    /// no limit has the name.
    pub fn refused_by(&self, name: &str) -> Option<u64> {
        let named = self.settings.limits.iter().filter(|limit| *limit.name == *name);
        named.map(Limit::refusals).reduce(u64::saturating_add)
    }

    /// How many bytes have been [read ahead](Self::with_read_ahead), and are still in memory.
    pub fn buffered_bytes(&self) -> usize {
        self.settings.read_ahead.used()
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(Arc::make_mut(&mut self.settings));
        self
    }

    fn add<S: Step + 'static>(
        self,
        kind: &str,
        rank: Rank,
        measured: Option<SharedLimit>,
        step_for: impl Fn(&Parts, Terms) -> HttpKey<S> + Send + Sync + 'static,
    ) -> Self {
        let name = match self.settings.limits.iter().filter(|limit| limit.rank == rank).count() {
            0 => kind.into(),
            earlier => format!("{kind}-{}", earlier + 1),
        };
        self.with(|settings| {
            settings.limits.push(Limit::new(name.into(), rank, measured, step_for));
            if matches!(rank, Rank::SharedPermit | Rank::AdaptivePermit) {
                settings.traffic = Arc::default();
            }
        })
    }

    #[track_caller]
    fn last_limit(&mut self) -> &mut Limit {
        let last = Arc::make_mut(&mut self.settings).limits.last_mut();
        last.expect("`named`, `costing` and `dry_run` must come after the limit that they are for")
    }
}

impl<S> Layer<S> for HttpLimitLayer {
    type Service = HttpLimitService<S>;

    fn layer(&self, inner: S) -> HttpLimitService<S> {
        self.settings.register();
        HttpLimitService { inner, settings: Arc::clone(&self.settings) }
    }
}

/// Lets [`HttpLimitLayer::with_rate_per_key`] be given just a rate.
impl<K> From<Rate> for Arc<KeyedRateLimiter<K>> {
    fn from(rate: Rate) -> Self {
        Self::new(KeyedRateLimiter::new(rate))
    }
}

impl Default for HttpLimitLayer {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for HttpLimitLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpLimitLayer").field("counts", &self.counts()).finish_non_exhaustive()
    }
}
