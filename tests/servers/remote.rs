//! A limit that has to ask another server.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use aqs::{
    Bulkhead, HttpKey, HttpLimitLayer, ManualClock, Quota, Rate, RateLimiter, RemoteLimit,
    RemoteLimitError,
};
use tokio::sync::oneshot;

use crate::loopback::*;

type Answer = Result<(), RemoteLimitError>;

struct Question {
    key: String,
    tokens: u32,
    max_wait: Duration,
    reply: oneshot::Sender<Answer>,
}

/// Leaves each answer to the test.
#[derive(Default)]
struct Remote {
    questions: Mutex<Vec<Question>>,
    known_wait: Mutex<Duration>,
}

impl Remote {
    async fn question(&self) -> Question {
        eventually(|| !self.questions.lock().unwrap().is_empty()).await;
        self.questions.lock().unwrap().remove(0)
    }

    fn is_unasked(&self) -> bool {
        self.questions.lock().unwrap().is_empty()
    }
}

impl RemoteLimit<String> for Remote {
    async fn take(&self, key: &String, tokens: u32, max_wait: Duration) -> Answer {
        let (reply, answer) = oneshot::channel();
        let question = Question { key: key.clone(), tokens, max_wait, reply };
        self.questions.lock().unwrap().push(question);
        answer.await.unwrap()
    }

    fn known_wait(&self, _: &String, _: u32) -> Duration {
        *self.known_wait.lock().unwrap()
    }

    fn known_quota(&self, _: &String) -> Option<Quota> {
        Some(Quota::new(Rate::per_minute(5), 1, 48 * SECOND))
    }
}

/// A remote limit, given before an overall rate and a bulkhead.
struct Limits {
    remote: Arc<Remote>,
    overall: Arc<RateLimiter<ManualClock>>,
    bulkhead: Arc<Bulkhead>,
    layer: HttpLimitLayer,
}

impl Limits {
    fn new() -> Self {
        let (remote, overall) = (Arc::<Remote>::default(), Arc::new(frozen(Rate::per_hour(10))));
        let bulkhead = Arc::new(Bulkhead::new(1, 0));
        let layer = HttpLimitLayer::new()
            .with_remote_rate_per_key(Arc::clone(&remote), key_in_header)
            .with_rate(Arc::clone(&overall))
            .with_bulkhead(Arc::clone(&bulkhead));
        Self { remote, overall, bulkhead, layer }
    }

    /// The overall tokens that are left, and the permits that are out.
    fn local(&self) -> (u32, usize) {
        (self.overall.available_tokens(), self.bulkhead.running())
    }
}

#[test]
fn it_is_asked_last_and_its_refusals_refund_the_local_limits() {
    run(async || {
        let limits = Limits::new();
        let server = serve_hello(&limits.layer.clone().with_cost(|_| 3)).await;
        for (answer, expected, left) in [
            (Err(RemoteLimitError::RateLimited { retry_after: 7 * SECOND }), (429, Some(7)), 10),
            (Err(RemoteLimitError::Unavailable), (503, None), 10),
            (Err(RemoteLimitError::ExceedsBurst), (413, None), 10),
            (Err(RemoteLimitError::InvalidKey), (401, None), 10),
            (Ok(()), (200, None), 7),
        ] {
            let response = tokio::spawn(get_as(server, "ann", "/"));
            let Question { key, tokens, max_wait, reply } = limits.remote.question().await;
            assert_eq!((&*key, tokens, max_wait), ("ann", 3, Duration::ZERO));
            assert_eq!(limits.local(), (7, 1));
            reply.send(answer).unwrap();
            assert_eq!(verdict(response.await.unwrap()), expected);
            eventually(|| limits.local() == (left, 0)).await;
        }
        let counts = limits.layer.counts();
        assert_eq!((counts.unavailable, counts.refused(), counts.admitted), (1, 4, 1));
    });
}

#[test]
fn it_is_not_asked_about_a_request_that_is_refused_locally_or_is_free() {
    run(async || {
        let limits = Limits::new();
        let server = serve_hello(&limits.layer).await;
        let running = limits.bulkhead.try_acquire().unwrap();
        assert_eq!(get_as(server, "ann", "/").await.status(), 503);
        drop(running);
        limits.overall.try_acquire_many(10).unwrap();
        assert_eq!(verdict(get_as(server, "ann", "/").await), (429, Some(360)));
        *limits.remote.known_wait.lock().unwrap() = HOUR;
        assert_eq!(verdict(get_as(server, "ann", "/").await), (429, Some(3600)));

        let free = serve_hello(&limits.layer.clone().with_cost(|_| 0)).await;
        assert_eq!(get_as(free, "ann", "/").await.status(), 200);
        assert!(limits.remote.is_unasked());
    });
}

#[test]
fn a_key_that_is_known_to_be_spent_does_not_meet_the_bulkhead() {
    run(async || {
        let limits = Limits::new();
        let _running = limits.bulkhead.try_acquire().unwrap();
        *limits.remote.known_wait.lock().unwrap() = 5 * SECOND;
        let server = serve_hello(&limits.layer.clone().with_quota_headers()).await;
        let answer = get_as(server, "ann", "/").await;
        assert_eq!(answer.headers()["ratelimit"], r#""remote-rate-per-key";a=1;w=5"#);
        assert_eq!(verdict(answer), (429, Some(5)));
    });
}

#[test]
fn it_is_told_the_deadline_and_a_wait_for_it_holds_no_permit() {
    run(async || {
        let limits = Limits::new();
        for (token_wait, timeout) in [(HOUR, 9 * HOUR), (9 * HOUR, HOUR)] {
            let layer = limits.layer.clone().with_token_wait(token_wait).with_timeout(timeout);
            let response = tokio::spawn(get_as(serve_hello(&layer).await, "ann", "/"));
            let Question { max_wait, reply, .. } = limits.remote.question().await;
            assert!(HOUR / 2 < max_wait && max_wait <= HOUR);
            // Some of the timeout has passed, and none of the token wait.
            assert_eq!((max_wait < HOUR, limits.bulkhead.running()), (timeout == HOUR, 0));
            reply.send(Ok(())).unwrap();
            assert_eq!(response.await.unwrap().text().await.unwrap(), "hello");
        }
    });
}

#[test]
fn a_call_that_never_ends_is_dropped_at_the_timeout() {
    run(async || {
        let limits = Limits::new();
        let server = serve_hello(&limits.layer.clone().with_timeout(SECOND / 100)).await;
        assert_eq!(get_as(server, "ann", "/").await.status(), 503);
        assert!(limits.remote.question().await.reply.is_closed());
        assert_eq!((limits.local(), limits.layer.counts().timed_out), ((10, 0), 1));
    });
}

#[test]
fn it_counts_a_request_that_a_later_key_rejects() {
    run(async || {
        let limits = Limits::new();
        let nobody = |_: &_| HttpKey::<u8>::Unauthorized;
        let layer = limits.layer.clone().with_rate_per_key(Rate::per_second(1), nobody);
        let response = tokio::spawn(get_as(serve_hello(&layer).await, "ann", "/"));
        limits.remote.question().await.reply.send(Ok(())).unwrap();
        assert_eq!((verdict(response.await.unwrap()), limits.local()), ((401, None), (10, 0)));
    });
}
