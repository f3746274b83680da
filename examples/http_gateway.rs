//! An axum server that limits each client address, each account, and how many requests run at once.
//! It serves the metrics of these limits to Prometheus.
//!
//! It starts on a loopback port, runs into each limit, checks the answers and a scrape, and shuts down:
//!
//! ```text
//! cargo run --example http_gateway --features http,metrics
//! ```

use std::error::Error;
use std::net::SocketAddr;
use std::time::Duration;

use aqs::{Bulkhead, ClientAddress, HttpKey, HttpLimitLayer, Rate};
use axum::http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, RETRY_AFTER};
use axum::http::request::Parts;
use axum::{Router, extract::ConnectInfo, routing::get};
use metrics_exporter_prometheus::{Matcher, PrometheusBuilder};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tower_http::cors::CorsLayer;

/// Stands for your store of API keys. Only a known key is counted, and by its account's number. So a
/// client can neither escape its limit nor fill the limiter with keys of its own invention.
fn account(request: &Parts) -> HttpKey<usize> {
    let key = request.headers.get("x-api-key");
    let known = key.and_then(|key| ["key-of-ann", "key-of-bob"].iter().position(|it| key == it));
    known.map_or(HttpKey::Unauthorized, HttpKey::Is)
}

/// Installs the recorder, and gives the routes that publish its numbers.
fn prometheus() -> Result<Router, Box<dyn Error>> {
    let seconds = [0.001, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 60.0];
    let prometheus = PrometheusBuilder::new()
        .set_buckets_for_metric(Matcher::Prefix("aqs_".into()), &seconds)?
        .install_recorder()?;
    let kept = prometheus.clone();
    // Without upkeep, the exporter keeps every wait in memory until the next scrape.
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            kept.run_upkeep();
        }
    });
    Ok(Router::new().route("/metrics", get(async move || prometheus.render())))
}

/// Serves, calls itself, and fails if an answer is not as the limits promise.
#[tokio::main]
pub async fn main() -> Result<(), Box<dyn Error>> {
    // A scrape has a port of its own, where no client reaches it and no limit refuses it.
    let internal = TcpListener::bind("127.0.0.1:0").await?;
    let scrape_url = format!("http://{}/metrics", internal.local_addr()?);
    tokio::spawn(axum::serve(internal, prometheus()?).into_future());

    // This server stands behind a proxy on the same machine. Without a proxy, trust none.
    let client = ClientAddress::new(|peer: &ConnectInfo<SocketAddr>| peer.0)
        .with_trusted_proxies("x-forwarded-for", ["127.0.0.1"])?;
    let limits = HttpLimitLayer::new()
        .with_bypass(|request| request.uri.path() == "/health")
        // An address also pays for its requests whose API key is wrong.
        .with_rate_per_key(Rate::per_hour(4), move |request| client.key_of(request))
        .named("address")
        .with_rate_per_key("3 per hour".parse::<Rate>()?, account)
        .named("plan")
        // A stricter plan, which is only being tried.
        .with_rate_per_key(Rate::per_hour(1), account)
        .named("next plan")
        .dry_run()
        .with_bulkhead_per_key(8, 32, account)
        .named("account")
        .with_bulkhead(Bulkhead::new(64, 256))
        .named("server")
        .with_quota_headers();
    let app = Router::new().route("/", get("hello")).route("/health", get("well"));
    // CORS goes outside the limits, so that a browser lets its page read a 429.
    let app = app.layer(limits.clone()).layer(CorsLayer::permissive());
    let app = app.into_make_service_with_connect_info::<SocketAddr>();

    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let origin = format!("http://{}", listener.local_addr()?);
    let (stop, stopped) = oneshot::channel::<()>();
    let serve = axum::serve(listener, app).with_graceful_shutdown(async { drop(stopped.await) });
    let server = tokio::spawn(serve.into_future());

    // Plays the proxy: it connects from loopback, and reports the client's address in a header.
    let proxy = reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(20)).build()?;
    let expect = async |from: &str, key: &str, path: &str, statuses: &[u16]| {
        for &status in statuses {
            let request = proxy.get(format!("{origin}{path}")).header("x-forwarded-for", from);
            let answer = request.header("x-api-key", key).send().await?;
            let quota = answer.headers().get("ratelimit").and_then(|value| value.to_str().ok());
            println!("{from} {key} {path}: {}, {}", answer.status(), quota.unwrap_or("no limit"));
            assert_eq!(answer.status(), status);
            assert_eq!(answer.headers().contains_key(RETRY_AFTER), status == 429);
            assert_eq!(answer.headers()[ACCESS_CONTROL_ALLOW_ORIGIN], "*");
            answer.bytes().await?;
        }
        reqwest::Result::Ok(())
    };

    // Ann's account has three tokens, whichever address she comes from.
    expect("192.0.2.1", "key-of-ann", "/", &[200, 200]).await?;
    expect("192.0.2.2", "key-of-ann", "/", &[200, 429]).await?;

    // An address has four tokens. Once it has guessed them away, even a right key is refused there.
    expect("203.0.113.9", "a-guess", "/", &[401, 401, 401, 401, 429]).await?;
    expect("203.0.113.9", "key-of-bob", "/", &[429]).await?;
    expect("192.0.2.1", "key-of-bob", "/", &[200]).await?;

    // A health check passes every limit.
    expect("203.0.113.9", "no-key", "/health", &[200]).await?;

    // Closing turns away whoever still waits, so that only running requests delay the shutdown.
    limits.close();
    expect("192.0.2.1", "key-of-bob", "/", &[503]).await?;

    let counts = limits.counts();
    println!("{counts:?}");
    assert_eq!((counts.admitted, counts.unauthorized, counts.key_rate_limited), (5, 4, 3));
    let refusals = ["address", "plan", "next plan"].map(|name| limits.refused_by(name));
    assert_eq!(refusals, [Some(2), Some(1 + 4), Some(2)], "the plan's include the four bad keys");
    drop(stop);
    server.await??;

    let scrape = proxy.get(scrape_url).send().await?.text().await?;
    println!("{scrape}");
    for expected in [
        r#"aqs_requests_total{limit="address",outcome="refused"} 2"#,
        r#"aqs_requests_total{limit="plan",outcome="admitted"} 4"#,
        r#"aqs_requests_total{limit="plan",outcome="refused"} 1"#,
        r#"aqs_requests_total{limit="unauthorized",outcome="refused"} 4"#,
        r#"aqs_requests_total{limit="next plan",outcome="would_refuse"} 2"#,
        r#"aqs_requests_total{limit="server",outcome="refused"} 0"#,
        r#"aqs_wait_seconds_bucket{limit="server",le="0.1"} 0"#,
        r#"aqs_waiting{limit="account"} 0"#,
        r#"aqs_running{limit="server"} 0"#,
        r#"aqs_limit{limit="server"} 64"#,
    ] {
        assert!(scrape.lines().any(|line| line == expected), "the scrape lacks {expected}");
    }
    Ok(())
}
