//! Clients that are slow to send or to read, and the shared permits that they must not keep.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use aqs::{AdaptiveBulkhead, Bulkhead, HttpKey, HttpLimitLayer, Rate};
use axum::body::Body;
use axum::{Router, extract::Request, routing};
use bytes::Bytes;
use futures::channel::mpsc::unbounded;
use futures::{StreamExt, future::join_all, stream};
use http_body_util::BodyExt;
use tokio::io::AsyncWriteExt;
use tokio::time::{sleep, timeout};
use tower::Layer;

use crate::loopback::*;

const CHUNK: Bytes = Bytes::from_static(&[7; 1 << 16]);
const MILLISECOND: Duration = Duration::from_millis(1);

fn chunks(count: usize) -> Body {
    Body::from_stream(stream::repeat(CHUNK).take(count).map(Ok::<_, Infallible>))
}

fn silence() -> Body {
    Body::from_stream(stream::pending::<Result<Bytes, Infallible>>())
}

fn trickle() -> Body {
    drip(2 * MILLISECOND)
}

fn drip(pause: Duration) -> Body {
    Body::from_stream(stream::repeat("x").then(move |byte| async move {
        sleep(pause).await;
        Ok::<_, Infallible>(byte)
    }))
}

fn site() -> Router {
    Router::new()
        .route("/", routing::get("hello"))
        .route("/up", routing::post(async |body: Bytes| body.len().to_string()))
        .route("/echo", routing::post(async |request: Request| request.into_body()))
        .route("/endless", routing::get(async || chunks(usize::MAX)))
        .route("/large", routing::get(async || chunks(256)))
        .route("/events", routing::get(async || drip(50 * MILLISECOND)))
        .route("/quiet", routing::get(async || silence()))
}

#[derive(Clone, Copy, Debug)]
enum Slow {
    Silent,
    Trickling,
    /// Its response has begun, and waits for its upload.
    Conversing,
    NotReading,
}

impl Slow {
    fn request(self, server: SocketAddr, key: &str) -> Request {
        let post = |path| Request::post(format!("http://{server}/{path}")).header("x-key", key);
        let request = match self {
            Self::Silent => post("up").body(silence()),
            Self::Trickling => post("up").body(trickle()),
            Self::Conversing => post("echo").body(silence()),
            Self::NotReading => post("endless").method("GET").body(Body::empty()),
        };
        request.unwrap()
    }

    /// The request stays open, and its response unread, until the runtime ends.
    async fn start(self, limits: &HttpLimitLayer, server: SocketAddr, key: &str, is_http2: bool) {
        let request = self.request(server, key);
        if is_http2 {
            let response = serve_http2(limits.layer(site())).await.send_request(request);
            tokio::spawn(keep(response));
        } else {
            let stream = tokio::net::TcpStream::connect(server).await.unwrap();
            stream.set_nodelay(true).unwrap();
            let io = hyper_util::rt::TokioIo::new(stream);
            let (mut client, connection) = hyper::client::conn::http1::handshake(io).await.unwrap();
            tokio::spawn(connection);
            tokio::spawn(keep(client.send_request(request)));
        }
    }
}

async fn keep(response: impl Future) {
    let _unread = response.await;
    std::future::pending().await
}

/// Starts `count` slow clients of each kind on each protocol, and asks beside them.
fn others_are_served_beside(count: usize, limits: fn() -> HttpLimitLayer) {
    for slow in [Slow::Silent, Slow::Trickling, Slow::Conversing, Slow::NotReading] {
        for is_http2 in [false, true] {
            run(async move || {
                let limits = limits();
                let server = serve_axum(site().layer(limits.clone())).await;
                let client = client();
                for nth in 0..count {
                    slow.start(&limits, server, &(nth / 8).to_string(), is_http2).await;
                }
                eventually(|| limits.counts().admitted >= count.min(4) as u64).await;
                for _ in 0..3 {
                    let request = client.get(format!("http://{server}")).header("x-key", "bob");
                    let answer = timeout(2 * SECOND, request.send()).await;
                    let status = answer.ok().map(|answer| answer.unwrap().status().as_u16());
                    assert_eq!(status, Some(200), "{slow:?}, HTTP/2: {is_http2}");
                }
            });
        }
    }
}

#[test]
fn slow_clients_keep_nobody_out_of_a_bulkhead() {
    others_are_served_beside(16, || HttpLimitLayer::new().with_bulkhead(Bulkhead::new(4, 256)));
}

#[test]
fn slow_clients_keep_nobody_out_of_an_adaptive_bulkhead() {
    others_are_served_beside(8, || {
        let bulkhead = AdaptiveBulkhead::new(2 * SECOND).with_limits(4..=4);
        HttpLimitLayer::new().with_adaptive_bulkhead(bulkhead, |_| HttpKey::Is(()))
    });
}

#[test]
fn eight_silent_accounts_do_not_fill_the_manuals_setup_and_keep_their_own_permits() {
    run(async || {
        let limits = HttpLimitLayer::new()
            .with_rate_per_key(Rate::per_second(10), key_in_header)
            .with_bulkhead_per_key(8, 0, key_in_header)
            .with_rate(Rate::per_second(1000))
            .with_bulkhead(Bulkhead::new(64, 256));
        let server = serve_axum(site().layer(limits.clone())).await;
        for nth in 0..64 {
            Slow::Silent.start(&limits, server, &(nth / 8).to_string(), false).await;
        }
        eventually(|| limits.counts().admitted == 64).await;
        assert_eq!(timeout(2 * SECOND, get_as(server, "bob", "/")).await.unwrap().status(), 200);
        assert_eq!(get_as(server, "0", "/").await.status(), 429);
        assert_eq!(limits.counts().key_full, 1);
    });
}

/// One permit, no room to wait, and a grace of one second.
async fn one_place() -> (HttpLimitLayer, Arc<Bulkhead>, SocketAddr) {
    let bulkhead = Arc::new(Bulkhead::new(1, 0));
    let limits = HttpLimitLayer::new().with_bulkhead(Arc::clone(&bulkhead));
    let server = serve_axum(site().layer(limits.clone())).await;
    (limits, bulkhead, server)
}

/// Whoever has the permit may be waiting for something that the download holds.
#[test]
fn a_slow_download_arrives_whole_while_another_has_its_permit() {
    run(async || {
        let (limits, bulkhead, _) = one_place().await;
        let mut client = serve_http2(limits.layer(site())).await;
        let request = Request::get("http://a/large").body(Body::empty()).unwrap();
        let unread = client.send_request(request).await.unwrap().into_body();
        eventually(|| bulkhead.running() == 0).await;
        let _held = bulkhead.try_acquire().unwrap();
        assert_eq!(unread.collect().await.unwrap().to_bytes().len(), 256 * CHUNK.len());
    });
}

#[test]
fn a_slow_upload_goes_on_only_with_a_permit_or_once_the_layer_is_closed() {
    for closes in [false, true] {
        run(async move || {
            let (limits, bulkhead, server) = one_place().await;
            let mut upload = open(server, "POST /up", "content-length: 2\r\n").await;
            eventually(|| limits.counts().admitted == 1 && bulkhead.running() == 0).await;
            let mut held = bulkhead.try_acquire().ok();
            upload.write_all(b"ab").await.unwrap();
            eventually(|| bulkhead.waiting() == 1).await;
            if closes {
                limits.close()
            } else {
                drop(held.take())
            }
            assert!(read_head(&mut upload).await.starts_with("HTTP/1.1 200"));
        });
    }
}

#[test]
fn a_conversation_whose_client_has_paused_goes_on_without_a_permit() {
    run(async || {
        let (limits, bulkhead, _) = one_place().await;
        let mut client = serve_http2(limits.layer(site())).await;
        let (messages, body) = unbounded::<Result<&str, Infallible>>();
        let request = Request::post("http://a/echo").body(Body::from_stream(body)).unwrap();
        let mut echoes = client.send_request(request).await.unwrap().into_body();
        eventually(|| bulkhead.running() == 0).await;

        let _held = bulkhead.try_acquire().unwrap();
        for message in ["first", "second"] {
            messages.unbounded_send(Ok(message)).unwrap();
            assert_eq!(echoes.frame().await.unwrap().unwrap().into_data().unwrap(), message);
        }
    });
}

#[cfg(feature = "tokio-time")]
mod in_paused_time {
    use tokio::time::Instant;
    use tower::ServiceExt;

    use super::*;

    fn limited(running: usize, waiting: usize) -> (Router, Arc<Bulkhead>) {
        let bulkhead = Arc::new(Bulkhead::new(running, waiting));
        (site().layer(HttpLimitLayer::new().with_bulkhead(Arc::clone(&bulkhead))), bulkhead)
    }

    async fn fetch(app: &Router, path: &str) -> axum::response::Response {
        app.clone().oneshot(Request::get(path).body(Body::empty()).unwrap()).await.unwrap()
    }

    #[tokio::test(start_paused = true)]
    async fn a_whole_queue_of_slow_clients_passes_in_about_a_second() {
        for (running, waiting) in [(1, 1), (4, 256), (64, 256), (640, 2560)] {
            for body in [silence, trickle] {
                let (app, _) = limited(running, waiting);
                let upload = || app.clone().oneshot(Request::post("/up").body(body()).unwrap());
                let slow: Vec<_> = (1..running + waiting).map(|_| tokio::spawn(upload())).collect();
                sleep(MILLISECOND).await;
                let start = Instant::now();
                assert_eq!(fetch(&app, "/").await.status(), 200);
                assert!(start.elapsed() <= SECOND * 11 / 10, "{:?}", start.elapsed());
                slow.iter().for_each(|upload| upload.abort());
                join_all(slow).await;
            }
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_stream_on_which_the_server_is_idle_keeps_its_permit() {
        let (app, bulkhead) = limited(1, 0);
        let mut body = fetch(&app, "/quiet").await.into_body();
        assert!(timeout(HOUR, body.frame()).await.is_err());
        assert_eq!(bulkhead.running(), 1);
    }

    #[tokio::test(start_paused = true)]
    async fn a_response_that_is_never_polled_keeps_its_permit_for_the_grace() {
        let (app, bulkhead) = limited(1, 4);
        let _unread = fetch(&app, "/quiet").await;
        sleep(199 * MILLISECOND).await;
        assert_eq!(bulkhead.running(), 1);
        sleep(3 * MILLISECOND).await;
        assert_eq!(bulkhead.running(), 0);
    }

    #[tokio::test(start_paused = true)]
    async fn a_fast_reader_keeps_its_permit_however_long_the_download() {
        // 64 KiB earn 2.6 ms.
        for (pause, keeps_it) in [(2, true), (3, false)] {
            let (app, bulkhead) = limited(1, 4);
            let mut body = fetch(&app, "/endless").await.into_body();
            let mut has_kept_it = true;
            for _ in 0..5000 {
                body.frame().await.unwrap().unwrap();
                tokio::time::advance(pause * MILLISECOND).await;
                tokio::task::yield_now().await;
                has_kept_it &= bulkhead.running() == 1;
            }
            assert_eq!(has_kept_it, keeps_it);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_prompt_reader_of_small_events_keeps_its_permit() {
        let (app, bulkhead) = limited(1, 99);
        let mut body = fetch(&app, "/events").await.into_body();
        for _ in 0..1000 {
            body.frame().await.unwrap().unwrap();
            sleep(MILLISECOND).await;
            assert_eq!(bulkhead.running(), 1);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_long_queue_leaves_a_prompt_reader_its_permit() {
        let (app, bulkhead) = limited(1, Bulkhead::MAX_LIMIT);
        let mut body = fetch(&app, "/events").await.into_body();
        for _ in 0..10 {
            body.frame().await.unwrap().unwrap();
            assert_eq!(bulkhead.running(), 1);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn small_chunks_that_have_all_come_do_not_queue_one_by_one() {
        let work = routing::any(async |_: Bytes| sleep(50 * MILLISECOND).await);
        let limits = HttpLimitLayer::new().with_bulkhead(Bulkhead::new(4, 16));
        let app = Router::new().fallback(work).layer(limits);
        for _ in 0..12 {
            let app = app.clone();
            tokio::spawn(async move { while fetch(&app, "/").await.status() == 200 {} });
        }
        // As hyper does on HTTP/1, it gives `Pending` between any two chunks.
        let chunks = stream::iter(0..2000).then(async |nth| {
            if nth == 0 {
                sleep(600 * MILLISECOND).await;
            }
            tokio::task::yield_now().await;
            Ok::<_, Infallible>("chunk")
        });
        let upload = app.oneshot(Request::new(Body::from_stream(chunks)));
        assert_eq!(timeout(2 * SECOND, upload).await.unwrap().unwrap().status(), 200);
    }

    #[tokio::test(start_paused = true)]
    async fn uploads_that_queue_again_leave_the_room_to_wait_to_new_requests() {
        let (app, bulkhead) = limited(1, 9);
        for _ in 0..12 {
            tokio::spawn(app.clone().oneshot(Request::post("/up").body(trickle()).unwrap()));
            sleep(SECOND).await;
        }
        let mut held = fetch(&app, "/quiet").await.into_body();
        assert!(futures::poll!(held.frame()).is_pending());
        sleep(10 * MILLISECOND).await;
        assert_eq!(bulkhead.waiting(), 10);
        let crowd = join_all((0..10).map(|_| fetch(&app, "/")));
        let release = async {
            sleep(10 * MILLISECOND).await;
            assert_eq!(bulkhead.waiting(), 19);
            drop(held);
        };
        let (crowd, ()) = tokio::join!(crowd, release);
        assert_eq!(crowd.iter().filter(|it| it.status() == 200).count(), 9);
    }

    #[tokio::test(start_paused = true)]
    async fn tricklers_keep_nobody_of_their_own_tenant_out() {
        let bulkhead = AdaptiveBulkhead::new(2 * SECOND).with_limits(4..=4);
        let limits = HttpLimitLayer::new().with_adaptive_bulkhead(bulkhead, |_| HttpKey::Is(()));
        let app = site().layer(limits);
        for _ in 0..16 {
            tokio::spawn(app.clone().oneshot(Request::post("/up").body(trickle()).unwrap()));
        }
        for _ in 0..20 {
            sleep(100 * MILLISECOND).await;
            assert_eq!(fetch(&app, "/").await.status(), 200);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_herd_of_uploads_that_end_together_keeps_nobody_waiting_for_long() {
        let bulkhead = Arc::new(Bulkhead::new(64, 256));
        let work = routing::any(async |_: Bytes| sleep(100 * MILLISECOND).await);
        let app = Router::new().fallback(work).layer(HttpLimitLayer::new().with_bulkhead(bulkhead));
        let (mut clients, mut herd) = (Vec::new(), Vec::new());
        for _ in 0..3000 {
            let (client, body) = unbounded::<Result<Bytes, Infallible>>();
            clients.push(client);
            herd.push(tokio::spawn(app.clone().oneshot(Request::new(Body::from_stream(body)))));
            sleep(4 * MILLISECOND).await;
        }
        drop(clients);
        sleep(MILLISECOND).await;
        let start = Instant::now();
        assert_eq!(fetch(&app, "/").await.status(), 200);
        assert!(start.elapsed() < SECOND, "{:?}", start.elapsed());
        assert!(join_all(herd).await.into_iter().all(|it| it.unwrap().unwrap().status() == 200));
    }

    #[tokio::test(start_paused = true)]
    async fn a_handler_that_works_while_its_data_waits_keeps_its_permit() {
        let bulkhead = Arc::new(Bulkhead::new(1, 9));
        // As a multipart parser does, it polls until `Pending` before it hands out a field.
        let parse = routing::any(async |request: Request| {
            let mut body = request.into_body();
            assert!(futures::poll!(body.frame()).is_pending());
            sleep(HOUR).await;
            body.collect().await.unwrap();
        });
        let limits = HttpLimitLayer::new().with_bulkhead(Arc::clone(&bulkhead));
        let (client, body) = unbounded::<Result<Bytes, Infallible>>();
        let app = Router::new().fallback(parse).layer(limits);
        let response = tokio::spawn(app.oneshot(Request::new(Body::from_stream(body))));
        sleep(MILLISECOND).await;
        client.unbounded_send(Ok(CHUNK)).unwrap();
        sleep(HOUR / 2).await;
        assert_eq!(bulkhead.running(), 1);
        drop(client);
        assert_eq!(response.await.unwrap().unwrap().status(), 200);
    }

    #[tokio::test(start_paused = true)]
    async fn a_dry_run_does_not_count_slow_clients_either() {
        let limits = HttpLimitLayer::new().with_bulkhead(Bulkhead::new(1, 0)).dry_run();
        let app = site().layer(limits.clone());
        for _ in 0..3 {
            tokio::spawn(app.clone().oneshot(Request::post("/up").body(silence()).unwrap()));
            sleep(2 * SECOND).await;
        }
        assert_eq!((limits.counts().admitted, limits.counts().would_refuse), (3, 0));
    }

    #[tokio::test(start_paused = true)]
    async fn reading_ahead_in_an_inner_layer_is_no_stall_in_an_outer_one() {
        let bulkhead = Arc::new(Bulkhead::new(1, 0));
        let limiter = aqs::RateLimiter::new(Rate::new(1, 5 * SECOND));
        limiter.try_acquire().unwrap();
        let app = Router::new()
            .fallback(async |_unread: Request| sleep(HOUR).await)
            .layer(HttpLimitLayer::new().with_rate(limiter).with_token_wait(HOUR))
            .layer(HttpLimitLayer::new().with_bulkhead(Arc::clone(&bulkhead)));
        let request = Request::post("/").version(http::Version::HTTP_2).body(silence()).unwrap();
        tokio::spawn(app.oneshot(request));
        sleep(HOUR / 2).await;
        assert_eq!(bulkhead.running(), 1);
    }
}
