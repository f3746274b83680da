//! The client's address as a key.

use std::net::{IpAddr, SocketAddr};

use aqs::{ClientAddress, HttpKey, HttpLimitLayer, Rate};
use axum::extract::ConnectInfo;
use axum::{Router, routing};
use http::Request;
use http::request::Parts;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use proptest::prelude::*;
use tonic::transport::server::TcpConnectInfo;
use tonic_health::pb::health_client::HealthClient;
use tower::{Layer, service_fn};

use crate::common::assert_panics;
use crate::loopback::{HOUR, WHOLE, client, get, hello, listen, run, serve_tonic};

const PROXY: &str = "10.0.0.1";
const CLIENT: &str = "203.0.113.9";

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn direct() -> ClientAddress {
    ClientAddress::new(|peer: &SocketAddr| *peer)
}

fn behind_axum() -> ClientAddress {
    ClientAddress::new(|peer: &ConnectInfo<SocketAddr>| peer.0)
}

fn request(peer: &str, header: &str, lines: &[impl AsRef<[u8]>]) -> Parts {
    let request = Request::get("/").extension(SocketAddr::new(ip(peer), 4711));
    let request = lines.iter().fold(request, |request, line| request.header(header, line.as_ref()));
    request.body(()).unwrap().into_parts().0
}

/// The client of a request that came through `PROXY`.
fn reported(header: &str, lines: &[impl AsRef<[u8]>]) -> IpAddr {
    let finder = direct().with_trusted_proxies(header, ["10.0.0.0/8", "fd00::/8"]).unwrap();
    finder.address_of(&request(PROXY, header, lines)).unwrap()
}

#[track_caller]
fn assert_reports(header: &str, cases: &[(&str, &str)]) {
    for (lines, client) in cases {
        let lines: Vec<_> = lines.split('\n').collect();
        assert_eq!(reported(header, &lines), ip(client), "{header}: {lines:?}");
    }
}

#[test]
fn x_forwarded_for_is_read_as_proxies_write_it() {
    assert_reports(
        "X-Forwarded-For",
        &[
            ("203.0.113.9", CLIENT),
            ("192.0.2.1,203.0.113.9", CLIENT),
            ("192.0.2.1 ,\t203.0.113.9 , 10.1.1.1,fd00::2", CLIENT),
            ("192.0.2.1\n203.0.113.9\n10.1.1.1", CLIENT),
            ("203.0.113.9:50123, 10.1.1.1:80", CLIENT),
            ("::ffff:203.0.113.9, ::ffff:10.1.1.1", CLIENT),
            ("::ffff:203.0.113.9:50123", CLIENT),
            ("[::FFFF:cb00:7109]:443", CLIENT),
            ("2001:db8::1", "2001:db8::1"),
            ("[2001:db8::1]", "2001:db8::1"),
            ("[2001:db8::1]:443", "2001:db8::1"),
            ("2001:db8:0:0:0:0:0:1:443", "2001:db8::1"),
            ("fe80::1%eth0", "fe80::1"),
            ("[fe80::1%3]:443", "fe80::1"),
            ("10.3.3.3, 10.2.2.2", "10.3.3.3"),
        ],
    );
}

#[test]
fn forwarded_is_read_as_rfc_7239_has_it() {
    assert_reports(
        "forwarded",
        &[
            ("for=203.0.113.9", CLIENT),
            ("For=\"203.0.113.9:4711\"", CLIENT),
            ("for=\"203.0.113.9:_hidden\"", CLIENT),
            ("by=192.0.2.1; FOR=203.0.113.9 ;;proto=https", CLIENT),
            ("for=192.0.2.1, for=203.0.113.9\nfor=10.1.1.1;proto=http", CLIENT),
            ("for=\"[2001:db8::17]:4711\"", "2001:db8::17"),
            ("for=2001:db8::17", "2001:db8::17"),
            // A proxy quotes the host, which the client chose.
            (r#"for=203.0.113.9;host="a,for=192.0.2.1;b""#, CLIENT),
            (r#"for=203.0.113.9;host="a\",for=192.0.2.1;b=\"""#, CLIENT),
            (r#"for=203.0.113.9;host="a;for=192.0.2.1;\\""#, CLIENT),
            ("for=203.0.113.9;x-for=192.0.2.1", CLIENT),
        ],
    );
}

#[test]
fn a_header_of_one_address_is_read_only_for_its_last() {
    let cases = [("203.0.113.9", CLIENT), ("192.0.2.1\n203.0.113.9:80", CLIENT)];
    assert_reports("cf-connecting-ip", &cases);
    assert_reports("x-real-ip", &[("192.0.2.1, 10.1.1.1", "10.1.1.1")]);
}

#[test]
fn a_port_without_brackets_shifts_no_bits_of_the_clients_into_its_network() {
    assert_reports(
        "CloudFront-Viewer-Address",
        &[
            ("203.0.113.9:46532", CLIENT),
            ("2001:db8::a:b:c:d:443", "2001:db8::a:b:c:d"),
            ("2001:db8:1:2:3:4:5:6:46532", "2001:db8:1:2:3:4:5:6"),
        ],
    );
}

#[test]
fn a_proxy_that_reports_no_address_counts_as_the_client() {
    assert_eq!(reported("x-forwarded-for", &[""; 0]), ip(PROXY));
    for entry in ["unknown", "unix:", "203.0.113", "203.0.113.9:http", "[::1", "010.0.0.1"] {
        let (last, further) = (format!("192.0.2.1, {entry}"), format!("::2, {entry}, 10.1.1.1"));
        assert_reports("x-forwarded-for", &[(&last, PROXY), (&further, "10.1.1.1")]);
    }
    for element in ["for=unknown", "for=_hidden", "proto=https", "for=192.0.2.2;for=192.0.2.3"] {
        assert_reports("forwarded", &[(&format!("for=192.0.2.1, {element}"), PROXY)]);
    }
}

#[test]
fn only_the_named_header_is_read_and_only_from_a_trusted_peer() {
    let finder = direct().with_trusted_proxies("x-real-ip", [ip(PROXY)]).unwrap();
    let found = |finder: &ClientAddress, peer, header| {
        finder.address_of(&request(peer, header, &[CLIENT])).unwrap()
    };
    assert_eq!(found(&finder, PROXY, "x-real-ip"), ip(CLIENT));
    assert_eq!(found(&finder, "::ffff:10.0.0.1", "x-real-ip"), ip(CLIENT));
    assert_eq!(found(&finder, "10.0.0.2", "x-real-ip"), ip("10.0.0.2"));
    assert_eq!(found(&finder, "64:ff9b::10.0.0.1", "x-real-ip"), ip("64:ff9b::10.0.0.1"));
    assert_eq!(found(&finder, PROXY, "x-forwarded-for"), ip(PROXY));
    assert_eq!(found(&direct(), PROXY, "x-forwarded-for"), ip(PROXY));
    for proxy in ["::ffff:10.0.0.0/104", "::ffff:10.0.0.1", " 10.0.0.0/31 "] {
        let finder = direct().with_trusted_proxies("x-real-ip", [proxy]).unwrap();
        assert_eq!(found(&finder, PROXY, "x-real-ip"), ip(CLIENT));
        assert_eq!(found(&finder, "11.0.0.1", "x-real-ip"), ip("11.0.0.1"));
    }
}

/// Any header value, with many of the pieces that mean something to a parser.
fn forgeries() -> impl Strategy<Value = Vec<u8>> {
    let pieces = &["\"", "\\", ",", ";", "for=", "192.0.2.1", "10.0.0.2", " ", "[", "%", ":"];
    let piece = prop::sample::select(pieces).prop_map(|piece| piece.as_bytes().to_vec());
    let byte = prop_oneof![0x20..0x7f_u8, 0x80..=0xff_u8].prop_map(|byte| vec![byte]);
    prop::collection::vec(prop_oneof![4 => piece, 1 => byte], 0..12).prop_map(|all| all.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn nothing_that_a_client_sends_changes_its_address(forged in forgeries()) {
        for (header, added) in [
            ("x-forwarded-for", "203.0.113.9, 10.1.1.1"),
            ("forwarded", "for=\"203.0.113.9:1\";proto=https, for=10.1.1.1"),
            ("x-real-ip", "203.0.113.9"),
        ] {
            let appended = [&forged, &b", "[..], added.as_bytes()].concat();
            prop_assert_eq!(reported(header, &[appended]), ip(CLIENT));
            prop_assert_eq!(reported(header, &[&forged, added.as_bytes()]), ip(CLIENT));
        }
    }
}

#[test]
fn ipv6_counts_by_its_network_and_ipv4_by_itself_however_it_is_written() {
    for (peer, key) in [
        ("2001:db8:1:2:a:b:c:d", "2001:db8:1::"),
        ("2001:db8:1:1ff::1", "2001:db8:1:100::"),
        ("64:ff9b:1::192.0.2.1", "192.0.2.1"),
        ("64:ff9b:1:c000:2:100::", "64:ff9b:1:c000:2:100::"),
        ("2001:0:4136:e378:8000:63bf:3fff:fdd2", "192.0.2.45"),
        ("2002:c000:201:7::1", "192.0.2.1"),
        ("203.0.113.9", CLIENT),
        ("::ffff:203.0.113.9", CLIENT),
        ("64:ff9b::203.0.113.9", CLIENT),
    ] {
        assert_eq!(direct().key_of(&request(peer, "", &[""; 0])), HttpKey::Is(ip(key)));
    }
}

#[test]
fn a_wrong_setting_is_an_error_that_quotes_it() {
    let error = |header, proxy| direct().with_trusted_proxies(header, [proxy]).unwrap_err();
    assert_eq!(error("x real ip", PROXY).to_string(), r#""x real ip" is not the name of a header"#);
    for proxy in ["", "localhost", "10.0.0.0/33", "10/8", "010.0.0.0/8", "10.0.0.1:80", "::/"] {
        let expected = format!("{proxy:?} is not an IP address or a network");
        assert_eq!(error("forwarded", proxy).to_string(), expected);
    }
    for proxy in ["0.0.0.0/0", "::/0", "::ffff:0:0/96"] {
        assert!(error("forwarded", proxy).to_string().contains("every client"));
    }
}

#[test]
fn a_missing_peer_address_is_a_failure_whatever_the_headers_say() {
    let finder = behind_axum().with_trusted_proxies("x-real-ip", [PROXY]).unwrap();
    let request = request(PROXY, "x-real-ip", &[CLIENT]);
    assert_eq!(finder.address_of(&request), None);
    assert_panics("ConnectInfo", || finder.key_of(&request));
}

#[test]
fn an_extension_without_an_address_is_unauthorized_whatever_the_headers_say() {
    let finder = ClientAddress::new(|_: &SocketAddr| None::<SocketAddr>);
    let finder = finder.with_trusted_proxies("x-real-ip", [PROXY]).unwrap();
    let request = request(PROXY, "x-real-ip", &[CLIENT]);
    assert_eq!(finder.address_of(&request), None);
    assert_eq!(finder.key_of(&request), HttpKey::Unauthorized);
}

fn once_an_hour(finder: ClientAddress) -> HttpLimitLayer {
    HttpLimitLayer::new().with_rate_per_key(Rate::new(1, HOUR), move |head| finder.key_of(head))
}

/// What axum answers to requests with each of these values of `X-Forwarded-For`.
async fn statuses<const N: usize>(finder: ClientAddress, values: [&str; N]) -> [u16; N] {
    let app = Router::new().route("/", routing::get("hello")).layer(once_an_hour(finder));
    let (listener, address) = listen().await;
    let app = app.into_make_service_with_connect_info::<SocketAddr>();
    tokio::spawn(axum::serve(listener, app).into_future());
    let mut statuses = [0; N];
    for (status, value) in statuses.iter_mut().zip(values) {
        let request = client().get(format!("http://{address}")).header("x-forwarded-for", value);
        *status = request.send().await.unwrap().status().as_u16();
    }
    statuses
}

#[test]
fn axum_limits_a_peer_over_all_its_connections_whatever_it_claims() {
    run(async || {
        let elsewhere = behind_axum().with_trusted_proxies("x-forwarded-for", [PROXY]).unwrap();
        for finder in [behind_axum(), elsewhere] {
            assert_eq!(statuses(finder, ["192.0.2.1", "192.0.2.2"]).await, [200, 429]);
        }
    });
}

#[test]
fn axum_limits_each_client_of_a_trusted_proxy() {
    run(async || {
        let finder = behind_axum().with_trusted_proxies("x-forwarded-for", ["127.0.0.1"]).unwrap();
        let clients = [
            "192.0.2.1",
            "192.0.2.2",
            "192.0.2.3, 192.0.2.1:80",
            "2001:db8::1",
            "2001:db8::2",
            "2001:db8:0:100::1",
        ];
        assert_eq!(statuses(finder, clients).await, [200, 200, 429, 200, 429, 200]);
    });
}

#[test]
fn tonic_limits_a_peer() {
    run(async || {
        let limits = once_an_hour(ClientAddress::new(TcpConnectInfo::remote_addr));
        let mut health = HealthClient::new(serve_tonic(limits).await);
        health.check(WHOLE).await.unwrap();
        assert_eq!(health.check(WHOLE).await.unwrap_err().code(), tonic::Code::ResourceExhausted);
    });
}

/// Linux still hands the server a connection that was reset, with its data and without its address.
#[test]
#[cfg(target_os = "linux")]
fn a_peer_that_hangs_up_before_tonic_accepts_it_is_refused_without_a_panic() {
    use futures::{StreamExt, stream};
    use tokio::io::AsyncWriteExt;
    use tonic::transport::server::{Server, TcpIncoming};

    use crate::loopback::eventually;

    run(async || {
        let (listener, address) = listen().await;
        let mut hasty = tokio::net::TcpStream::connect(address).await.unwrap();
        let upload = b"POST / HTTP/1.1\r\nhost: localhost\r\ncontent-length: 9\r\n\r\nhello";
        hasty.write_all(upload).await.unwrap();
        hasty.set_zero_linger().unwrap();
        drop(hasty);
        let accepted = listener.accept().await.unwrap().0;
        eventually(|| accepted.peer_addr().is_err()).await;

        let limits = once_an_hour(ClientAddress::new(TcpConnectInfo::remote_addr));
        let (_, health) = tonic_health::server::health_reporter();
        let server = Server::builder().accept_http1(true).layer(limits.clone()).add_service(health);
        let incoming = stream::iter([Ok(accepted)]).chain(TcpIncoming::from(listener));
        tokio::spawn(server.serve_with_incoming(incoming));
        eventually(|| limits.counts().unauthorized == 1).await;
    });
}

#[test]
fn hyper_limits_a_peer() {
    run(async || {
        let service = once_an_hour(direct()).layer(service_fn(hello));
        let (listener, address) = listen().await;
        tokio::spawn(async move {
            while let Ok((stream, peer)) = listener.accept().await {
                let service =
                    TowerToHyperService::new(axum::Extension(peer).layer(service.clone()));
                tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
            }
        });
        assert_eq!([get(address).await.status(), get(address).await.status()], [200, 429]);
    });
}

#[test]
fn one_household_has_one_key_unless_the_prefix_is_longer() {
    run(async || {
        let household = ["2001:db8:1:100::1", "2001:db8:1:1ff::1", "2001:db8:1:200::1"];
        let finder = behind_axum().with_trusted_proxies("x-forwarded-for", ["127.0.0.1"]).unwrap();
        assert_eq!(statuses(finder.clone(), household).await, [200, 429, 200]);
        assert_eq!(statuses(finder.clone().with_ipv6_prefix(64), household).await, [200; 3]);
        assert_eq!(statuses(finder.with_ipv6_prefix(48), household).await, [200, 429, 429]);
    });
    assert_panics("128", || direct().with_ipv6_prefix(129));
}

#[test]
fn the_clients_of_a_balancer_that_adds_its_own_address_have_their_own_keys() {
    run(async || {
        let finder = behind_axum().with_trusted_hops("x-forwarded-for", 2).unwrap();
        let lists = [
            "203.0.113.1, 198.51.100.1",
            "203.0.113.2, 198.51.100.1",
            "192.0.2.9, 203.0.113.2,, 198.51.100.1,",
        ];
        assert_eq!(statuses(finder, lists).await, [200, 200, 429]);
    });
}

#[test]
fn hops_are_believed_only_from_the_proxies_if_those_are_named() {
    let header = "x-forwarded-for";
    let hops = |finder: ClientAddress| finder.with_trusted_hops(header, 2).unwrap();
    let proxies = |it: ClientAddress| it.with_trusted_proxies(header, ["10.0.0.0/8"]).unwrap();
    for finder in [hops(proxies(direct())), proxies(hops(direct()))] {
        for (peer, list, client) in [
            ("10.0.0.1", "192.0.2.1, 203.0.113.1, 198.51.100.1", "203.0.113.1"),
            ("10.0.0.1", "198.51.100.1", "198.51.100.1"),
            ("192.0.2.7", "203.0.113.1, 198.51.100.1", "192.0.2.7"),
        ] {
            assert_eq!(finder.address_of(&request(peer, header, &[list])), Some(ip(client)));
        }
    }
    assert!(direct().with_trusted_hops(header, 0).is_err());
}

#[test]
fn the_empty_elements_of_a_list_are_skipped() {
    assert_eq!(reported("x-forwarded-for", &["203.0.113.1, ,", ""]), ip("203.0.113.1"));
    assert_eq!(reported("forwarded", &["for=203.0.113.1,"]), ip("203.0.113.1"));
}
