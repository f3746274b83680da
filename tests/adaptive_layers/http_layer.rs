//! What the HTTP layer asks of an adaptive bulkhead, and what it reports.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use aqs::{Bulkhead, HttpKey, HttpLimitBody, HttpLimitLayer, ManualClock};
use aqs::{RemoteLimit, RemoteLimitError};
use futures::FutureExt;
use http::request::Parts;
use http::{Request, Response, StatusCode};
use tower::{Layer, Service, service_fn};

use crate::common::{Probe, at_once, queue};
use crate::{MILLISECOND, Manual, SECOND, adaptive, counts, fixed};

type Answer = Result<Response<HttpLimitBody<String>>, ()>;

/// The path names the tenant.
fn tenant_of(request: &Parts) -> HttpKey<String> {
    match &request.uri.path()[1..] {
        "exempt" => HttpKey::Exempt,
        "" => HttpKey::Unauthorized,
        tenant => HttpKey::Is(tenant.into()),
    }
}

struct Server {
    limits: HttpLimitLayer,
    bulkhead: Arc<Manual>,
    clock: ManualClock,
}

impl Server {
    fn new(limits: HttpLimitLayer, (bulkhead, clock): (Manual, ManualClock)) -> Self {
        let bulkhead = Arc::new(bulkhead);
        let limits = limits.with_adaptive_bulkhead(Arc::clone(&bulkhead), tenant_of);
        Self { limits, bulkhead, clock }
    }

    /// The inner service gives `status` as soon as it is polled, or fails if there is none.
    fn call(&self, tenant: &str, status: Option<u16>) -> impl Future<Output = Answer> + use<> {
        let respond = move |_| {
            let response = |status| Response::builder().status(status).body(String::from("body"));
            ready(status.map(|status| response(status).unwrap()).ok_or(()))
        };
        let request = Request::get(format!("/{tenant}")).body(String::new()).unwrap();
        self.limits.layer(service_fn(respond)).call(request)
    }

    /// The limit after 300 requests, one at a time, that each take `time`.
    fn limit_after(&self, time: Duration, status: Option<u16>) -> usize {
        for _ in 0..300 {
            let response = self.call("ann", status);
            self.clock.advance(time);
            drop(at_once(response));
        }
        self.bulkhead.limit()
    }
}

fn plain(world: (Manual, ManualClock)) -> Server {
    Server::new(HttpLimitLayer::new(), world)
}

#[test]
fn no_status_is_overload_unless_the_user_says_so() {
    for status in [429, 500, 503, 504] {
        assert_eq!(plain(adaptive()).limit_after(MILLISECOND, Some(status)), 16);
    }
    let told = HttpLimitLayer::new()
        .with_overload_signal(|response| response.status == StatusCode::GATEWAY_TIMEOUT);
    let server = Server::new(told, adaptive());
    assert_eq!(server.limit_after(10 * MILLISECOND, Some(503)), 16);
    assert_eq!(server.limit_after(10 * MILLISECOND, Some(504)), 1);
}

#[test]
fn an_inner_error_is_overload_only_if_it_comes_late() {
    assert_eq!(plain(adaptive()).limit_after(MILLISECOND, None), 16);
    assert_eq!(plain(adaptive()).limit_after(SECOND, None), 1);
}

#[test]
fn a_long_body_holds_no_adaptive_permit_and_is_not_slow_work() {
    let open_bodies = Arc::new(Bulkhead::new(100, 0));
    let limits = HttpLimitLayer::new().with_bulkhead(Arc::clone(&open_bodies));
    let server = Server::new(limits, adaptive());
    for _ in 0..5 {
        let bodies = [(); 100].map(|()| at_once(server.call("ann", Some(200))).unwrap());
        assert_eq!((server.bulkhead.running(), open_bodies.running()), (0, 100));
        server.clock.advance(60 * SECOND);
        drop(bodies);
    }
    assert_eq!((server.bulkhead.limit(), server.limits.counts().admitted), (16, 500));
}

#[test]
fn successes_raise_a_limit_that_is_reached() {
    let server = plain(adaptive());
    let mut responses = std::collections::VecDeque::new();
    for _ in 0..200 {
        while server.bulkhead.running() < server.bulkhead.limit() {
            responses.push_back(server.call("ann", Some(200)));
        }
        server.clock.advance(10 * MILLISECOND / responses.len() as u32);
        at_once(responses.pop_front().unwrap()).unwrap();
    }
    assert!(server.bulkhead.limit() > 16, "the limit is {}", server.bulkhead.limit());
}

/// The order in which twelve waiting requests of each tenant are served.
fn order_served(server: &Server, tenants: [&'static str; 2]) -> String {
    let held = server.bulkhead.try_acquire().unwrap();
    let join = |tenant| queue(server.call(tenant, Some(200)).map(move |_| tenant));
    let mut waiting: Vec<_> =
        tenants.map(|tenant| [tenant; 12]).concat().into_iter().map(join).collect();
    drop(held);
    let mut served = String::new();
    while let Some(next) = waiting.iter().position(Probe::is_woken) {
        served += waiting.remove(next).woken();
    }
    served
}

#[test]
fn tenants_and_weights_come_from_the_request() {
    let weight_of = |request: &Parts| if request.uri == "/H" { 4 } else { 1 };
    let server = Server::new(HttpLimitLayer::new().with_tenant_weight(weight_of), fixed(1));
    let served = order_served(&server, ["l", "H"]);
    assert!(served.len() == 24 && served.contains("lHHHHlHHHHl"), "{served}");
}

#[test]
fn a_weight_of_zero_counts_as_one() {
    let weight_of = |request: &Parts| u32::from(request.uri == "/1");
    let server = Server::new(HttpLimitLayer::new().with_tenant_weight(weight_of), fixed(1));
    let served = order_served(&server, ["0", "1"]);
    assert!(served.len() == 24 && served.contains("0101010101010101"), "{served}");
}

#[test]
fn a_request_that_is_evicted_runs_out_of_patience_or_is_closed_out_gets_a_503() {
    let (bulkhead, clock) = fixed(1);
    let server = plain((bulkhead.with_max_waiting(1), clock));
    let running = server.call("ann", Some(200));
    assert_eq!(at_once(server.call("exempt", Some(200))).unwrap().status(), 200);
    let [mut evicted, mut late] = [(); 2].map(|()| queue(server.call("ann", Some(200))));
    assert_eq!(evicted.woken().unwrap().status(), 503);
    server.clock.advance(SECOND);
    assert_eq!(late.woken().unwrap().status(), 503);

    drop(queue(server.call("ann", Some(200))));
    assert_eq!(counts(&server.bulkhead), (1, 0));
    let mut closed = queue(server.call("ann", Some(200)));
    server.bulkhead.close();
    assert_eq!(closed.woken().unwrap().status(), 503);
    drop(running);
    let seen = server.limits.counts();
    assert_eq!((seen.full, seen.closed, counts(&server.bulkhead)), (2, 1, (0, 0)));
}

#[test]
fn the_layers_timeout_ends_a_wait_before_the_patience_does() {
    let server = Server::new(HttpLimitLayer::new().with_timeout(Duration::ZERO), fixed(1));
    let _running = server.call("ann", Some(200));
    assert_eq!(at_once(server.call("bob", Some(200))).unwrap().status(), 503);
    assert_eq!((server.limits.counts().timed_out, counts(&server.bulkhead)), (1, (1, 0)));
}

/// Takes the whole patience to say no.
struct SlowRefusal(ManualClock);

impl RemoteLimit<()> for SlowRefusal {
    async fn take(&self, (): &(), _: u32, _: Duration) -> Result<(), RemoteLimitError> {
        self.0.advance(SECOND);
        Err(RemoteLimitError::Unavailable)
    }
}

#[test]
fn a_request_that_a_later_limit_refuses_is_not_reported() {
    let (bulkhead, clock) = adaptive();
    let remote = SlowRefusal(clock.clone());
    let limits = HttpLimitLayer::new().with_remote_rate_per_key(remote, |_| HttpKey::Is(()));
    let server = Server::new(limits, (bulkhead, clock));
    assert_eq!(server.limit_after(Duration::ZERO, Some(200)), 16);
    assert_eq!((server.limits.counts().unavailable, counts(&server.bulkhead)), (300, (0, 0)));
}
