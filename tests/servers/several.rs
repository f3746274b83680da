//! Several limits in one layer, costs, and requests that pass them all.

use std::sync::Arc;

use aqs::{
    Bulkhead, HttpKey, HttpLimitLayer, KeyedRateLimiter, ManualClock, Rate, RateLimitLayer,
    RateLimiter,
};
use http::request::Parts;
use http::{Method, Request, header::ACCESS_CONTROL_REQUEST_METHOD};
use tonic::Code;
use tonic_health::pb::health_client::HealthClient;
use tower::{Layer, Service, service_fn};

use crate::common::at_once;
use crate::loopback::*;

const OK: (u16, Option<u64>) = (200, None);

type Keyed = Arc<KeyedRateLimiter<String, ManualClock>>;

fn keyed(rate: Rate, clock: &ManualClock) -> Keyed {
    Arc::new(KeyedRateLimiter::with_clock(rate, clock.clone()))
}

/// Stands for the address, which is the same for every client on loopback.
fn path(request: &Parts) -> HttpKey<String> {
    HttpKey::Is(request.uri.path().into())
}

fn only_ann(request: &Parts) -> HttpKey<String> {
    match key_in_header(request) {
        HttpKey::Is(key) if key == "ann" => HttpKey::Is(key),
        _ => HttpKey::Unauthorized,
    }
}

#[test]
fn a_request_spends_from_every_rate_or_from_none() {
    run(async || {
        let clock = ManualClock::new();
        let (quick, slow) = (keyed(Rate::per_second(2), &clock), keyed(Rate::per_hour(3), &clock));
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(Arc::clone(&quick), key_in_header)
            .with_rate_per_key(slow, key_in_header);
        let server = serve_hello(&limits).await;
        let ask = async |key| verdict(get_as(server, key, "/").await);
        assert_eq!([ask("ann").await, ask("ann").await], [OK, OK]);
        assert_eq!([ask("ann").await, ask("bob").await], [(429, Some(1)), OK]);

        clock.advance(SECOND);
        assert_eq!([ask("ann").await, ask("ann").await], [OK, (429, Some(1199))]);
        assert!(quick.try_acquire("ann").is_ok());
    });
}

#[test]
fn retry_after_covers_every_limit_in_whatever_order_they_were_given() {
    for slowest in 0..4 {
        run(async move || {
            let clock = ManualClock::new();
            let rate = |nth| Rate::new(1, if nth == slowest { HOUR } else { SECOND });
            let limits = HttpLimitLayer::new()
                .with_rate(RateLimiter::with_clock(rate(0), clock.clone()))
                .with_rate_per_key(keyed(rate(1), &clock), key_in_header)
                .with_rate(RateLimiter::with_clock(rate(2), clock.clone()))
                .with_rate_per_key(keyed(rate(3), &clock), path);
            let server = serve_hello(&limits).await;
            let ask = async || verdict(get_as(server, "ann", "/").await);
            assert_eq!([ask().await, ask().await], [OK, (429, Some(3600))]);
            clock.advance(HOUR);
            assert_eq!(ask().await, OK);
        });
    }
}

#[test]
fn a_second_limit_of_a_kind_does_not_delete_the_first() {
    run(async || {
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(Rate::per_hour(2), key_in_header)
            .with_rate(Rate::per_hour(3))
            .with_rate_per_key(Rate::per_hour(9), key_in_header)
            .with_rate(Rate::per_hour(9));
        let server = serve_hello(&limits).await;
        for (key, status) in [("ann", 200), ("ann", 200), ("ann", 429), ("bob", 200), ("bob", 429)]
        {
            assert_eq!(get_as(server, key, "/").await.status(), status);
        }
    });
}

#[test]
fn a_request_holds_a_permit_of_every_bulkhead() {
    let shared = [(); 2].map(|()| Arc::new(Bulkhead::new(9, 0)));
    let limits = HttpLimitLayer::new()
        .with_bulkhead_per_key(1, 0, path)
        .with_bulkhead(Arc::clone(&shared[0]))
        .with_bulkhead_per_key(1, 0, key_in_header)
        .with_bulkhead(Arc::clone(&shared[1]));
    let send = |key, path| {
        let request = Request::get(path).header("x-key", key).body(String::new()).unwrap();
        limits.layer(service_fn(hello)).call(request)
    };
    let running = send("ann", "/a");
    assert_eq!(shared.each_ref().map(|bulkhead| bulkhead.running()), [1, 1]);
    for (key, path, status) in [("ann", "/b", 429), ("bob", "/a", 429), ("bob", "/b", 200)] {
        assert_eq!(at_once(send(key, path)).unwrap().status(), status);
    }
    drop(running);
    assert_eq!(shared.each_ref().map(|bulkhead| bulkhead.running()), [0, 0]);
}

/// A rate by `path` and a rate by `only_ann`, in either order.
fn guarded(paths: &Keyed, accounts: Keyed, is_account_first: bool) -> HttpLimitLayer {
    let by_path = |limits: HttpLimitLayer| limits.with_rate_per_key(Arc::clone(paths), path);
    let by_account = |limits: HttpLimitLayer| limits.with_rate_per_key(accounts, only_ann);
    let none = HttpLimitLayer::new();
    if is_account_first { by_path(by_account(none)) } else { by_account(by_path(none)) }
}

#[test]
fn one_key_counts_a_request_that_another_key_rejects_in_any_order() {
    for is_account_first in [false, true] {
        run(async move || {
            let (clock, overall) = (ManualClock::new(), Arc::new(frozen(Rate::per_hour(9))));
            let limits = guarded(
                &keyed(Rate::per_hour(2), &clock),
                keyed(Rate::per_hour(9), &clock),
                is_account_first,
            )
            .with_rate(Arc::clone(&overall));
            let server = serve_hello(&limits).await;
            let ask = async |key, from| verdict(get_as(server, key, from).await);
            assert_eq!([ask("guess", "/a").await, ask("guess", "/a").await], [(401, None); 2]);
            // A right guess looks like a wrong one.
            assert_eq!([ask("guess", "/a").await, ask("ann", "/a").await], [(429, Some(1800)); 2]);
            assert_eq!((overall.available_tokens(), limits.counts().unauthorized), (9, 2));
            assert_eq!(ask("ann", "/b").await, OK);
        });
    }
}

#[test]
fn a_cost_above_a_burst_lets_no_address_guess_at_keys_for_free() {
    let cases = [(2, 9, false), (9, 2, false), (2, 9, true), (9, 2, true)];
    for (account_burst, overall_burst, is_account_first) in cases {
        run(async move || {
            let clock = ManualClock::new();
            let paths = keyed(Rate::per_hour(4), &clock);
            let limits =
                guarded(&paths, keyed(Rate::per_hour(account_burst), &clock), is_account_first)
                    .with_rate(frozen(Rate::per_hour(overall_burst)))
                    .with_cost(|request| request.uri.query().unwrap().parse().unwrap())
                    .with_quota_headers();
            let server = serve_hello(&limits).await;
            let ask = async |key, cost: u32| {
                let mut answer = get_as(server, key, &format!("/?{cost}")).await;
                answer.headers_mut().remove("date");
                (answer.status().as_u16(), answer.headers().clone())
            };
            // The address can never afford five tokens, and so pays nothing for a wrong guess.
            let wrong = ask("guess", 5).await;
            assert_eq!((wrong.0, ask("ann", 5).await), (413, wrong));

            assert_eq!([ask("ann", 4).await.0, ask("guess", 4).await.0], [413, 401]);
            clock.advance(HOUR * 3 / 4);
            let wrong = ask("guess", 4).await;
            assert_eq!((wrong.0, ask("ann", 4).await), (429, wrong));
            clock.advance(HOUR / 4);
            assert_eq!((ask("ann", 4).await.0, paths.available_tokens("/")), (413, 4));
        });
    }
}

#[test]
fn a_request_that_costs_too_much_waits_for_an_earlier_key_as_a_wrong_guess_does() {
    for earlier_rates in [1, 2] {
        run(async move || {
            let clock = ManualClock::new();
            let paths = keyed(Rate::per_second(2), &clock);
            let mut limits = HttpLimitLayer::new();
            if earlier_rates == 2 {
                limits = limits.with_rate_per_key(Rate::per_second(9), path);
            }
            let limits = limits
                .with_rate_per_key(Arc::clone(&paths), path)
                .with_rate_per_key(Rate::per_second(1), only_ann)
                .with_cost(|_| 2)
                .with_token_wait(HOUR)
                .with_timeout(HOUR);
            let server = serve_hello(&limits).await;
            paths.try_acquire_many("/", 2).unwrap();
            let right = tokio::spawn(get_as(server, "ann", "/"));
            eventually(|| right.is_finished() || paths.wait_time("/", 2) == Ok(2 * SECOND)).await;
            assert!(!right.is_finished());
            clock.advance(SECOND);
            assert_eq!(right.await.unwrap().status(), 413);
        });
    }
}

#[test]
fn a_rejected_request_waits_for_an_earlier_key_as_any_other_does() {
    run(async || {
        let clock = ManualClock::new();
        let paths = keyed(Rate::per_second(1), &clock);
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(Arc::clone(&paths), path)
            .with_rate_per_key(Rate::per_second(9), only_ann)
            .with_token_wait(HOUR)
            .with_timeout(HOUR);
        let server = serve_hello(&limits).await;
        paths.try_acquire("/").unwrap();
        let guess = tokio::spawn(get_as(server, "guess", "/"));
        eventually(|| paths.wait_time("/", 1) == Ok(2 * SECOND)).await;
        clock.advance(SECOND);
        assert_eq!(guess.await.unwrap().status(), 401);
        assert_eq!(paths.wait_time("/", 1), Ok(SECOND));
    });
}

#[test]
fn a_key_that_finds_no_room_spends_nothing_of_other_keys_or_further_in() {
    run(async || {
        let clock = ManualClock::new();
        let paths = keyed(Rate::per_hour(2), &clock);
        let keys = KeyedRateLimiter::with_clock(Rate::per_hour(9), clock).with_max_keys(1);
        let keys = Arc::new(keys);
        // A key with a reservation is never forgotten.
        let _kept = keys.try_reserve("ann", 1).unwrap();
        let further_in = Arc::new(frozen(Rate::per_hour(9)));
        let inner = RateLimitLayer::new(Arc::clone(&further_in));
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(Arc::clone(&paths), path)
            .with_rate_per_key(Arc::clone(&keys), key_in_header);
        let server = serve_hyper(limits.layer(inner.layer(service_fn(hello)))).await;
        for (key, status) in [("ann", 200), ("bob", 503), ("cat", 503), ("ann", 200)] {
            assert_eq!(get_as(server, key, "/").await.status(), status);
        }
        assert_eq!((further_in.available_tokens(), limits.counts().too_many_keys), (7, 2));
    });
}

#[test]
fn a_cost_is_taken_from_every_rate() {
    run(async || {
        let overall = Arc::new(frozen(Rate::per_minute(60)));
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(keyed(Rate::per_minute(10), &ManualClock::new()), key_in_header)
            .with_rate(Arc::clone(&overall))
            .with_cost(|request| request.uri.path()[1..].parse().unwrap());
        let server = serve_hello(&limits).await;
        for (cost, expected, left) in [
            (7, OK, 53),
            (5, (429, Some(12)), 53),
            (3, OK, 50),
            (0, OK, 50),
            // The overall limit lacks tokens too, but no wait can help.
            (55, (413, None), 50),
            (u32::MAX, (413, None), 50),
        ] {
            let answer = verdict(get_as(server, "ann", &format!("/{cost}")).await);
            assert_eq!((answer, overall.available_tokens()), (expected, left), "{cost}");
        }
        assert_eq!((limits.counts().too_costly, limits.counts().refused()), (2, 3));
    });
}

#[test]
fn a_request_waits_for_its_whole_cost() {
    run(async || {
        let clock = ManualClock::new();
        let keys = keyed(Rate::per_second(1).with_burst(3), &clock);
        keys.try_acquire_many("ann", 3).unwrap();
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(Arc::clone(&keys), key_in_header)
            .with_cost(|_| 3)
            .with_token_wait(HOUR);
        let answer = tokio::spawn(get_as(serve_hello(&limits).await, "ann", "/"));
        eventually(|| keys.wait_time("ann", 1) == Ok(4 * SECOND)).await;
        clock.advance(3 * SECOND);
        assert_eq!(answer.await.unwrap().status(), 200);
        assert_eq!(keys.wait_time("ann", 1), Ok(SECOND));
    });
}

#[test]
fn a_grpc_call_that_costs_too_much_is_told_not_to_retry() {
    run(async || {
        let limits = HttpLimitLayer::new().with_rate(Rate::per_second(1)).with_cost(|_| 2);
        let status = HealthClient::new(serve_tonic(limits).await).check(WHOLE).await.unwrap_err();
        assert_eq!(status.code(), Code::ResourceExhausted);
        assert_eq!(status.metadata().get("grpc-retry-pushback-ms").unwrap(), "-1");
    });
}

#[test]
fn health_checks_and_preflights_pass_every_limit() {
    run(async || {
        let (overall, bulkhead) = (frozen(Rate::per_hour(1)), Bulkhead::new(1, 0));
        overall.try_acquire().unwrap();
        bulkhead.close();
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(Rate::per_hour(1), key_in_header)
            .with_rate(overall)
            .with_bulkhead(bulkhead)
            .with_bypass(|request| {
                request.method == Method::OPTIONS
                    && request.headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD)
            })
            .with_bypass(|request| request.uri.path() == "/health");
        let (url, client) = (format!("http://{}", serve_hello(&limits).await), client());
        let options = || client.request(Method::OPTIONS, &url);
        for (request, status) in [
            (client.get(format!("{url}/health")), 200),
            (options().header(ACCESS_CONTROL_REQUEST_METHOD, "PUT"), 200),
            (options(), 401),
            (client.get(&url).header("x-key", "ann"), 429),
        ] {
            assert_eq!(request.send().await.unwrap().status(), status);
        }
        assert_eq!(limits.counts().admitted, 2);
    });
}
