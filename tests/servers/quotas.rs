//! The headers that tell a client its quota.

use std::sync::Arc;
use std::time::Duration;

use aqs::{Bulkhead, HttpLimitLayer, KeyedRateLimiter, ManualClock, Rate};
use axum::{Router, response::Redirect};
use tonic_health::pb::health_client::HealthClient;
use tower::{Layer, service_fn};

use crate::loopback::*;

fn per_key(rate: Rate) -> KeyedRateLimiter<String, ManualClock> {
    KeyedRateLimiter::with_clock(rate, ManualClock::new())
}

fn reporting(rate: Rate) -> HttpLimitLayer {
    HttpLimitLayer::new()
        .with_rate_per_key(per_key(rate), key_in_header)
        .named("plan")
        .with_quota_headers()
}

/// The status, and then the value of each quota header that is there.
fn report(answer: reqwest::Response) -> String {
    let names = ["limit", "remaining", "reset"].map(|name| format!("x-ratelimit-{name}"));
    let names = names.iter().map(String::as_str).chain(["ratelimit-policy", "ratelimit"]);
    let values = names.flat_map(|name| answer.headers().get_all(name));
    values.fold(answer.status().as_str().into(), |all, value| all + " " + value.to_str().unwrap())
}

#[test]
fn successes_and_refusals_report_the_quota() {
    run(async || {
        let server = serve_hello(&reporting(Rate::per_minute(2))).await;
        for (key, expected) in [
            ("ann", r#"200 2 1 30 "plan";q=2;w=60 "plan";a=1;w=30"#),
            ("ann", r#"200 2 0 60 "plan";q=2;w=60 "plan";a=0;w=30"#),
            ("ann", r#"429 2 0 30 "plan";q=2;w=60 "plan";a=0;w=30"#),
            ("bob", r#"200 2 1 30 "plan";q=2;w=60 "plan";a=1;w=30"#),
            ("exempt", "200"),
        ] {
            assert_eq!(report(get_as(server, key, "/").await), expected);
        }
        assert_eq!(report(get(server).await), "401");
    });
}

#[test]
fn no_quota_is_reported_unless_it_is_asked_for() {
    run(async || {
        let server = serve_hello(&HttpLimitLayer::new().with_rate(Rate::per_hour(1))).await;
        assert_eq!([report(get(server).await), report(get(server).await)], ["200", "429"]);
    });
}

#[test]
fn a_request_that_waited_or_was_refunded_reports_what_is_left() {
    run(async || {
        let bulkhead = Arc::new(Bulkhead::new(1, 1));
        let limits = reporting(Rate::per_second(5)).with_bulkhead(Arc::clone(&bulkhead));
        let (server, running) = (serve_hello(&limits).await, bulkhead.try_acquire().unwrap());
        let waiting = tokio::spawn(get_as(server, "ann", "/"));
        eventually(|| bulkhead.waiting() == 1).await;
        assert!(report(get_as(server, "bob", "/").await).starts_with("503 5 5 0 "));
        drop(running);
        assert!(report(waiting.await.unwrap()).starts_with("200 5 4 1 "));
    });
}

#[test]
fn the_limit_with_the_fewest_tokens_is_reported() {
    run(async || {
        let limits = reporting(Rate::per_second(9))
            .with_rate_per_key(per_key(Rate::per_hour(3)), key_in_header)
            .with_rate(frozen(Rate::per_minute(4)));
        let server = serve_hello(&limits).await;
        for (key, start) in [("ann", "200 3 2 "), ("bob", "200 3 2 "), ("cat", "200 4 1 ")] {
            let seen = report(get_as(server, key, "/").await);
            assert!(seen.starts_with(start), "{key}: {seen}");
        }
    });
}

#[test]
fn of_two_stacked_layers_the_tighter_is_reported() {
    run(async || {
        for (outer, inner) in [(2, 9), (9, 2)] {
            let [outer, inner] = [outer, inner].map(|tokens| reporting(Rate::per_hour(tokens)));
            let server = serve_hyper(outer.layer(inner.layer(service_fn(hello)))).await;
            assert!(report(get_as(server, "ann", "/").await).starts_with("200 2 1 1800 \""));
        }
    });
}

#[test]
fn of_two_stacked_layers_that_are_both_spent_the_slower_is_reported() {
    run(async || {
        let (fast, slow) = (Rate::per_second(1), Rate::per_hour(1));
        for rates in [[fast, slow], [slow, fast]] {
            let [outer, inner] = rates.map(reporting);
            let server = serve_hyper(outer.layer(inner.layer(service_fn(hello)))).await;
            assert!(report(get_as(server, "ann", "/").await).starts_with("200 1 0 3600 \""));
        }
    });
}

#[test]
fn the_policy_is_the_rate_in_whole_seconds() {
    run(async || {
        let millis = Duration::from_millis;
        for (rate, burst, policy) in [
            (Rate::per_hour(1000).with_burst(50), "50", "q=1000;w=3600"),
            (Rate::new(1, millis(250)), "1", "q=4;w=1"),
            (Rate::new(3, millis(1500)), "3", "q=4;w=2"),
            (Rate::new(u32::MAX, Duration::from_nanos(1)), "4294967295", "q=999999999999999;w=1"),
        ] {
            let limiter = per_key(Rate::per_second(1)).with_rates(move |_| rate);
            let limits = HttpLimitLayer::new()
                .with_rate_per_key(limiter, key_in_header)
                .named("plan")
                .with_quota_headers();
            let answer = get_as(serve_hello(&limits).await, "ann", "/").await;
            assert_eq!(answer.headers()["x-ratelimit-limit"], burst);
            assert_eq!(answer.headers()["ratelimit-policy"], format!(r#""plan";{policy}"#));
        }
    });
}

#[test]
fn a_grpc_client_finds_the_quota_in_the_metadata() {
    run(async || {
        let limits = HttpLimitLayer::new().with_rate(frozen(Rate::per_hour(1)));
        let mut client = HealthClient::new(serve_tonic(limits.with_quota_headers()).await);
        let served = client.check(WHOLE).await.unwrap();
        let refused = client.check(WHOLE).await.unwrap_err();
        for metadata in [served.metadata(), refused.metadata()] {
            assert_eq!(metadata.get("ratelimit").unwrap(), r#""rate";a=0;w=3600"#);
        }
    });
}

#[test]
fn the_window_is_the_time_to_the_next_token_and_the_reset_to_a_full_bucket() {
    run(async || {
        let limits = reporting(Rate::per_minute(7)).costing(|_| 3);
        let server = serve_hello(&limits).await;
        for expected in [
            r#"200 7 4 26 "plan";q=7;w=60 "plan";a=4;w=9;c=3"#,
            r#"200 7 1 52 "plan";q=7;w=60 "plan";a=1;w=9;c=3"#,
            r#"429 7 1 18 "plan";q=7;w=60 "plan";a=1;w=18;c=3"#,
        ] {
            assert_eq!(report(get_as(server, "ann", "/").await), expected);
        }
    });
}

#[test]
fn the_inner_services_fields_stay_and_no_name_is_used_twice() {
    run(async || {
        for (inner, ours) in [(r#""daily";a=0;w=999"#, "plan"), ("x;a=5, PLAN;a=0", "plan-2")] {
            let app = Router::new().fallback(async move || [("ratelimit", inner)]);
            let server = serve_axum(app.layer(reporting(Rate::per_second(5)))).await;
            let expected = format!(r#"200 5 4 1 "{ours}";q=5;w=1 {inner} "{ours}";a=4;w=1"#);
            assert_eq!(report(get_as(server, "ann", "/").await), expected);
        }
    });
}

#[test]
fn a_name_stays_one_string_whatever_is_in_it() {
    run(async || {
        let limits = reporting(Rate::per_second(5)).named("a\";q=9, \\é%\r\n");
        let answer = get_as(serve_hello(&limits).await, "ann", "/").await;
        assert_eq!(answer.headers()["ratelimit"], r#""a%22%3Bq=9%2C %5C%C3%A9%25%0D%0A";a=4;w=1"#);
    });
}

#[test]
fn a_redirect_has_none_of_the_drafts_fields() {
    run(async || {
        let app = Router::new().fallback(async || Redirect::to("/"));
        let server = serve_axum(app.layer(reporting(Rate::per_second(1)))).await;
        let head = read_head(&mut open(server, "GET /old", "x-key: ann\r\n").await).await;
        assert!(
            head.contains("x-ratelimit-remaining: 0") && !head.contains("\nratelimit"),
            "{head}"
        );
    });
}
