//! A client of an API that allows so many requests and so many tokens a minute.
//!
//! A call's tokens are known only from its response, so the client reserves an estimate and settles
//! afterwards. It obeys `Retry-After`, and lets interactive calls go ahead of batch calls.
//!
//! The API is simulated, and tokio's clock is paused, so that twenty minutes take no time.

use std::sync::Arc;
use std::time::Duration;

use aqs::{Mutex, Rate, RateError, RateLimiter};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

const REQUESTS: Rate = Rate::per_minute(100);
const TOKENS: Rate = Rate::per_minute(60_000);
const ESTIMATE: u32 = 4_000;
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

#[derive(Clone, Copy, PartialEq)]
enum Priority {
    Interactive,
    Batch,
}

struct Client {
    api: Api,
    requests: RateLimiter,
    tokens: RateLimiter,
    /// Only batch calls take this, so only one of them at a time is in the limiters' queues. An
    /// interactive call waits behind that call, and not behind the whole batch.
    batch_turn: Mutex<()>,
}

impl Client {
    /// Returns how long the call waited before it was first sent.
    async fn call(&self, priority: Priority) -> Result<Duration, RateError> {
        let start = Instant::now();
        let mut waited = None;
        loop {
            let turn = match priority {
                Priority::Batch => Some(self.batch_turn.lock().await),
                Priority::Interactive => None,
            };
            self.requests.acquire().await?;
            let reservation = self.tokens.reserve(ESTIMATE).await?;
            drop(turn);

            let waited = *waited.get_or_insert(start.elapsed());
            match self.api.send().await {
                Response::Done { tokens_used } => {
                    reservation.settle(tokens_used);
                    return Ok(waited);
                }
                Response::RetryAfter(pause) => {
                    // Every call passes this limiter last, so pausing it stops them all.
                    self.tokens.pause_for(pause.min(LONGEST_PAUSE));
                }
            }
        }
    }
}

enum Response {
    Done { tokens_used: u32 },
    RetryAfter(Duration),
}

/// It is down for half a minute, and counts what it is sent.
struct Api {
    outage: std::ops::Range<Instant>,
    tally: std::sync::Mutex<Tally>,
}

#[derive(Default)]
struct Tally {
    tokens_used: u32,
    refusals: u32,
}

impl Api {
    async fn send(&self) -> Response {
        let now = Instant::now();
        if self.outage.contains(&now) {
            self.tally.lock().unwrap().refusals += 1;
            return Response::RetryAfter(self.outage.end - now);
        }
        sleep(Duration::from_millis(fastrand::u64(500..8000))).await;
        let tokens_used = fastrand::u32(200..1800);
        self.tally.lock().unwrap().tokens_used += tokens_used;
        Response::Done { tokens_used }
    }
}

async fn median_wait(calls: JoinSet<Result<Duration, RateError>>) -> Result<Duration, RateError> {
    let mut waits = calls.join_all().await.into_iter().collect::<Result<Vec<_>, _>>()?;
    waits.sort_unstable();
    Ok(waits[waits.len() / 2])
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() -> Result<(), RateError> {
    let start = Instant::now();
    let outage = start + Duration::from_secs(200)..start + Duration::from_secs(230);
    let client = Arc::new(Client {
        api: Api { outage, tally: Default::default() },
        requests: RateLimiter::new(REQUESTS),
        tokens: RateLimiter::new(TOKENS),
        batch_turn: Mutex::new(()),
    });
    let call = |priority| {
        let client = Arc::clone(&client);
        async move { client.call(priority).await }
    };

    let batch: JoinSet<_> = (0..1000).map(|_| call(Priority::Batch)).collect();
    let mut interactive = JoinSet::new();
    for _ in 0..100 {
        sleep(Duration::from_secs(10)).await;
        interactive.spawn(call(Priority::Interactive));
    }
    let interactive = median_wait(interactive).await?;
    let batch = median_wait(batch).await?;

    let Tally { tokens_used, refusals } = *client.api.tally.lock().unwrap();
    let quota = f64::from(TOKENS.tokens()) * start.elapsed().as_secs_f64() / 60.0;
    let share = f64::from(tokens_used) / quota;
    println!(
        "median wait: {interactive:.1?} for an interactive call, {batch:.1?} for a batch call"
    );
    println!(
        "used {:.0}% of the quota of tokens; calls refused in the outage: {refusals}",
        share * 100.0
    );
    assert!(interactive < Duration::from_secs(10) && share > 0.9 && refusals == 1);
    Ok(())
}
