//! Refusals that are valid HTTP.

use aqs::{HttpLimitLayer, Rate};
use axum::body::Body;
use http::header::{CONTENT_TYPE, WWW_AUTHENTICATE};
use http::{HeaderValue, Method, Request, StatusCode};
use http_body_util::BodyExt;
use tokio::io::AsyncReadExt;
use tower::{Layer, service_fn};

use crate::loopback::*;

/// Refuses every request that has no key.
fn locked() -> HttpLimitLayer {
    HttpLimitLayer::new().with_rate_per_key(Rate::per_second(1), key_in_header)
}

#[test]
fn only_a_post_on_http2_gets_the_grpc_form() {
    run(async || {
        let http1 = format!("http://{}", serve_hello(&locked()).await);
        let mut http2 = serve_http2(locked().layer(service_fn(hello))).await;
        for (method, on_http2) in [(Method::GET, 401), (Method::PUT, 401), (Method::POST, 200)] {
            let request = client().request(method.clone(), &http1);
            let answer = request.header(CONTENT_TYPE, "application/grpc").send().await.unwrap();
            assert_eq!(answer.status(), 401);

            let request = Request::builder().method(method).uri("http://localhost/");
            let request = request.header(CONTENT_TYPE, "application/grpc").body(Body::empty());
            let answer = http2.send_request(request.unwrap()).await.unwrap();
            assert_eq!(answer.status(), on_http2);
            assert_eq!(answer.headers().contains_key("grpc-status"), on_http2 == 200);
        }
    });
}

#[test]
fn a_401_has_the_users_challenge_or_else_a_default() {
    run(async || {
        let own = locked().with_refusal_response(|_, _, response| {
            response.headers_mut().append(WWW_AUTHENTICATE, HeaderValue::from_static("Basic"));
        });
        let forbidden = locked().with_refusal_response(|_, _, response| {
            *response.status_mut() = StatusCode::FORBIDDEN;
        });
        let cases: [(_, &[&str]); 3] =
            [(locked(), &[r#"Bearer realm="api""#]), (own, &["Basic"]), (forbidden, &[])];
        for (limits, expected) in cases {
            let answer = get(serve_hello(&limits).await).await;
            let challenges: Vec<_> = answer.headers().get_all(WWW_AUTHENTICATE).iter().collect();
            assert_eq!(challenges, expected);
        }
    });
}

#[test]
fn a_refusal_on_http2_has_no_content_where_none_is_allowed() {
    run(async || {
        let limits = locked().with_refusal_response(|_, request, response| {
            *response.status_mut() = request.uri.path()[1..].parse().unwrap();
            *response.body_mut() = "no key".into();
        });
        let mut client = serve_http2(limits.layer(service_fn(hello))).await;
        for (method, status, length, content) in [
            (Method::GET, 401, Some("6"), "no key"),
            (Method::HEAD, 401, Some("6"), ""),
            (Method::GET, 204, None, ""),
            (Method::GET, 304, None, ""),
        ] {
            let request = Request::builder().method(method).uri(format!("http://a/{status}"));
            let answer = client.send_request(request.body(Body::empty()).unwrap()).await.unwrap();
            let declared = answer.headers().get("content-length").map(|it| it.to_str().unwrap());
            assert_eq!((answer.status().as_u16(), declared), (status, length));
            assert_eq!(answer.into_body().collect().await.unwrap().to_bytes(), content);
        }
    });
}

#[test]
fn a_refused_connect_ends_its_connection() {
    run(async || {
        let server = serve_hyper(locked().layer(service_fn(hello))).await;
        let mut answers = String::new();
        let behind = "\r\nGET / HTTP/1.1\r\nhost: a\r\nx-key: ann\r\n";
        open(server, "CONNECT localhost:1", behind)
            .await
            .read_to_string(&mut answers)
            .await
            .unwrap();
        assert!(answers.starts_with("HTTP/1.1 401") && !answers.contains("hello"), "{answers}");
    });
}
