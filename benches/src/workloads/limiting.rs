//! Rate limiters, on the real clock.

use std::{hint::black_box, sync::Arc, time::Instant};

use cpu_time::ProcessTime;

use super::{
    executor::{Executor, in_tokio_task, join_all},
    nanos_each,
};
use crate::contestants::Limiter;

const TOKENS: u32 = 300_000;

/// A limiter whose burst covers a whole run.
fn ample<L: Limiter>() -> L {
    black_box(L::new(1_000_000, TOKENS))
}

/// One task takes tokens that are there, without waiting.
pub fn try_acquire<L: Limiter>() -> f64 {
    in_tokio_task(async {
        let (limiter, start) = (ample::<L>(), Instant::now());
        for _ in 0..TOKENS {
            assert!(limiter.try_acquire(), "a token within the burst was refused");
        }
        nanos_each(start, TOKENS.into())
    })
}

/// One task awaits tokens that are there.
pub fn acquire<L: Limiter>() -> f64 {
    in_tokio_task(async {
        let (limiter, start) = (ample::<L>(), Instant::now());
        take(&limiter, TOKENS).await;
        nanos_each(start, TOKENS.into())
    })
}

/// 1,000 tasks want more than 50,000 tokens a second, with a burst of 500.
///
/// Gives the tokens served a second beyond the burst, by what percentage that misses the rate, and
/// nanoseconds of processor time per token, on all threads.
pub fn backlog<E: Executor, L: Limiter>() -> [f64; 3] {
    const TASKS: u32 = 1_000;
    const TOKENS_EACH: u32 = 25;
    const RATE: u32 = 50_000;
    const BURST: u32 = 500;

    let (start, processor_time) = (Instant::now(), ProcessTime::now());
    let limiter = Arc::new(L::new(RATE, BURST));
    let task = |limiter: Arc<L>| async move {
        take(&*limiter, TOKENS_EACH).await;
        Instant::now()
    };
    let ends = join_all((0..TASKS).map(|_| E::spawn(task(Arc::clone(&limiter)))).collect());
    let processor_time = processor_time.elapsed();
    let end = ends.into_iter().max().expect("there are tasks");

    let tokens = TASKS * TOKENS_EACH;
    let served = f64::from(tokens - BURST) / (end - start).as_secs_f64();
    let error = served / f64::from(RATE) - 1.0;
    assert!(error < 0.01, "{served} tokens a second are over the limit");
    [served, 100.0 * error.abs(), processor_time.as_nanos() as f64 / f64::from(tokens)]
}

async fn take<L: Limiter>(limiter: &L, tokens: u32) {
    for _ in 0..tokens {
        assert!(L::is_token(limiter.acquire().await), "an open limiter refused");
    }
}
