//! An axum server that limits each API key, all keys together, and how many requests run at once.
//!
//! It starts on a loopback port, runs into each limit, checks the answers and shuts down:
//!
//! ```text
//! cargo run --example http_gateway --features http
//! ```

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use aqs::{Bulkhead, HttpKey, HttpLimitLayer, Rate};
use axum::http::{HeaderValue, header::RETRY_AFTER};
use axum::{Router, routing::get};
use tokio::net::TcpListener;
use tokio::sync::oneshot;

const HOUR: Duration = Duration::from_secs(3600);

/// Stands for your store of keys. Only a key that it knows is counted, and by its account's number,
/// so a client can neither escape its limit nor fill the limiter with keys of its own invention.
fn account_of(key: &HeaderValue) -> Option<usize> {
    ["key-of-ann", "key-of-bob"].iter().position(|known| key == known)
}

/// Serves, calls itself, and fails if an answer is not as the limits promise.
#[tokio::main]
pub async fn main() -> Result<(), Box<dyn Error>> {
    let bulkhead = Arc::new(Bulkhead::new(1, 0));
    let limits = HttpLimitLayer::new()
        .with_rate_per_key(Rate::new(3, HOUR), |request| {
            let account = request.headers.get("x-api-key").and_then(account_of);
            account.map_or(HttpKey::Unauthorized, HttpKey::Is)
        })
        .with_rate(Rate::new(5, HOUR))
        .with_bulkhead(Arc::clone(&bulkhead));
    let app = Router::new().route("/", get("hello")).layer(limits.clone());

    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/", listener.local_addr()?);
    let (stop, stopped) = oneshot::channel::<()>();
    let serve = axum::serve(listener, app).with_graceful_shutdown(async { drop(stopped.await) });
    let server = tokio::spawn(serve.into_future());

    let client = reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(20)).build()?;
    let expect = async |key: &str, statuses: &[u16]| {
        for &status in statuses {
            let answer = client.get(&url).header("x-api-key", key).send().await?;
            let retry_after = answer.headers().get(RETRY_AFTER);
            println!("{key}: {}, Retry-After {retry_after:?}", answer.status());
            assert_eq!((answer.status().as_u16(), retry_after.is_some()), (status, status == 429));
            answer.bytes().await?;
        }
        reqwest::Result::Ok(())
    };

    // None of these refusals costs a token.
    expect("invented", &[401]).await?;
    let busy = bulkhead.try_acquire()?;
    expect("key-of-ann", &[503]).await?;
    drop(busy);

    // Ann runs out of her own three, and Bob out of the five that they share.
    expect("key-of-ann", &[200, 200, 200, 429]).await?;
    expect("key-of-bob", &[200, 200, 429]).await?;

    let counts = limits.counts();
    println!("{counts:?}");
    assert_eq!((counts.admitted, counts.key_rate_limited, counts.rate_limited), (5, 1, 1));

    // Closing turns away whoever still waits, so that only running requests delay the shutdown.
    bulkhead.close();
    drop(stop);
    Ok(server.await??)
}
