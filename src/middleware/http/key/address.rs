//! The client's address, as a key.

use alloc::sync::Arc;
use core::any::type_name;
use core::fmt;
use core::net::{IpAddr, Ipv4Addr, SocketAddr};
use core::panic::{RefUnwindSafe, UnwindSafe};

use http::request::Parts;
use ipnet::Ipv6Net;

use super::proxies::Proxies;
use super::{HttpKey, TrustedProxyError};

/// What an internet provider commonly gives one household.
const DEFAULT_IPV6_PREFIX: u8 = 56;

type FindPeer = dyn Fn(&Parts) -> Result<Option<SocketAddr>, NoExtension> + Send + Sync;

/// The server does not record the peer where it was said to.
struct NoExtension;

/// Finds the IP address of a request's client, so that each address can have a limit of its own.
/// Needs the feature `http`.
///
/// ```
/// use aqs::{ClientAddress, HttpLimitLayer, Rate};
/// use axum::{Router, extract::ConnectInfo, routing::get};
/// use std::net::SocketAddr;
///
/// let client = ClientAddress::new(|peer: &ConnectInfo<SocketAddr>| peer.0);
/// let limits = HttpLimitLayer::new()
///     .with_rate_per_key(Rate::per_second(10), move |request| client.key_of(request));
///
/// // Give this to `axum::serve`. It puts the `ConnectInfo` into each request.
/// let app = Router::new()
///     .route("/", get("hello"))
///     .layer(limits)
///     .into_make_service_with_connect_info::<SocketAddr>();
/// ```
///
/// The *peer* is the other end of the connection. By default the peer is the client, and no header
/// is read. If your server is behind a load balancer or a CDN, the peer is that proxy, and all
/// clients would share its limit. Name the proxy with
/// [`with_trusted_proxies`](Self::with_trusted_proxies).
#[derive(Clone)]
pub struct ClientAddress {
    find_peer: Arc<FindPeer>,
    /// The name of the type that `find_peer` looks for.
    extension: &'static str,
    proxies: Proxies,
    ipv6_prefix: u8,
}

// Nothing in it changes after it is made.
impl UnwindSafe for ClientAddress {}
impl RefUnwindSafe for ClientAddress {}

impl ClientAddress {
    /// Takes the peer's address from the request's extension of type `T`. The function `peer_of`
    /// returns a [`SocketAddr`], or an `Option` of one.
    ///
    /// | Server | `peer_of` | What puts the extension there |
    /// | --- | --- | --- |
    /// | axum | `\|peer: &ConnectInfo<SocketAddr>\| peer.0` | `into_make_service_with_connect_info` |
    /// | tonic | `TcpConnectInfo::remote_addr` | tonic itself |
    /// | hyper | `\|peer: &SocketAddr\| *peer` | your own code, with the address from `accept` |
    ///
    /// A Unix socket has no IP address. If a proxy connects through one, have `peer_of` return a
    /// loopback address, and trust that address.
    pub fn new<T, R>(peer_of: impl Fn(&T) -> R + Send + Sync + 'static) -> Self
    where
        T: Send + Sync + 'static,
        R: Into<Option<SocketAddr>>,
    {
        let find_peer = move |request: &Parts| {
            request.extensions.get().map(|extension| peer_of(extension).into()).ok_or(NoExtension)
        };
        Self {
            find_peer: Arc::new(find_peer),
            extension: type_name::<T>(),
            proxies: Proxies::default(),
            ipv6_prefix: DEFAULT_IPV6_PREFIX,
        }
    }

    /// Believes the address that the `proxies` write in `header`. Each proxy is an address such as
    /// `10.0.0.7`, or a network such as `10.0.0.0/8`. This replaces an earlier call.
    ///
    /// ```
    /// use aqs::ClientAddress;
    /// use std::net::SocketAddr;
    ///
    /// # fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let client = ClientAddress::new(|peer: &SocketAddr| *peer)
    ///     .with_trusted_proxies("x-forwarded-for", ["10.0.0.0/8"])?;
    ///
    /// // The client made up the first address. The proxy at 10.0.0.7 added the second.
    /// let (request, ()) = http::Request::get("/")
    ///     .extension("10.0.0.7:4711".parse::<SocketAddr>()?)
    ///     .header("x-forwarded-for", "192.0.2.1, 203.0.113.9")
    ///     .body(())?
    ///     .into_parts();
    /// assert_eq!(client.address_of(&request), Some("203.0.113.9".parse()?));
    /// # Ok(()) }
    /// ```
    ///
    /// The header is read only if the peer is a trusted proxy, and no other header is ever read.
    ///
    /// | `header` | The client is |
    /// | --- | --- |
    /// | `x-forwarded-for` | the last address in the list that is not a trusted proxy |
    /// | `forwarded` | the same, among the `for` parameters of RFC 7239 |
    /// | any other, such as `x-real-ip`, `cf-connecting-ip` or `cloudfront-viewer-address` | the last address in the header |
    ///
    /// The header may have several lines, and an address may have a port or brackets. The empty
    /// elements of a list are skipped. If a proxy reports no address, or one that cannot be read,
    /// that proxy counts as the client.
    ///
    /// A client cannot choose its own address, provided that your proxies do write `header`, and
    /// that no client connects from a trusted network. A proxy usually passes on the headers that
    /// it does not write, just as the client sent them.
    ///
    /// # Errors
    ///
    /// If `header` is not a header's name, or a proxy is neither an address nor a network. The
    /// networks `0.0.0.0/0` and `::/0` are errors too, since they hold every client.
    pub fn with_trusted_proxies(
        self,
        header: &str,
        proxies: impl IntoIterator<Item: fmt::Display>,
    ) -> Result<Self, TrustedProxyError> {
        Ok(Self { proxies: self.proxies.with_networks(header, proxies)?, ..self })
    }

    /// Believes the last `hops` addresses in `header`, whatever they are. The first of those is the
    /// client. Use it where you know how many addresses your proxies add, and not which.
    ///
    /// ```
    /// use aqs::ClientAddress;
    /// use std::net::SocketAddr;
    ///
    /// # fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// // This balancer adds the client's address, and then its own.
    /// let client = ClientAddress::new(|peer: &SocketAddr| *peer)
    ///     .with_trusted_hops("x-forwarded-for", 2)?;
    ///
    /// let (request, ()) = http::Request::get("/")
    ///     .extension("10.0.0.7:4711".parse::<SocketAddr>()?)
    ///     .header("x-forwarded-for", "192.0.2.1, 203.0.113.9, 198.51.100.1")
    ///     .body(())?
    ///     .into_parts();
    /// assert_eq!(client.address_of(&request), Some("203.0.113.9".parse()?));
    /// # Ok(()) }
    /// ```
    ///
    /// Alone, this believes the header from any peer, so **a client that can reach the server
    /// directly can choose its own address.** Add
    /// [`with_trusted_proxies`](Self::with_trusted_proxies), with the same header, to believe it only
    /// from those peers.
    ///
    /// # Errors
    ///
    /// If `header` is not a header's name, or `hops` is zero.
    pub fn with_trusted_hops(self, header: &str, hops: usize) -> Result<Self, TrustedProxyError> {
        Ok(Self { proxies: self.proxies.with_hops(header, hops)?, ..self })
    }

    /// Gives one key to all IPv6 addresses that share their first `bits`. The default is 56, which
    /// is what one household commonly gets. With 64, a household can have 256 keys.
    ///
    /// # Panics
    ///
    /// If `bits` is above 128.
    #[must_use]
    #[track_caller]
    pub fn with_ipv6_prefix(self, bits: u8) -> Self {
        assert!(bits <= 128, "an IPv6 prefix has at most 128 bits, not {bits}");
        Self { ipv6_prefix: bits, ..self }
    }

    /// The key for [`with_rate_per_key`](crate::HttpLimitLayer::with_rate_per_key).
    ///
    /// An IPv4 address is its own key, also when it is written inside an IPv6 address: a mapped
    /// address, or one of NAT64, Teredo or 6to4. Any other IPv6 address counts by its
    /// [prefix](Self::with_ipv6_prefix), because a client can pick the rest as it likes.
    ///
    /// If the extension holds no address, the request is [`Unauthorized`](HttpKey::Unauthorized).
    /// With tonic, that happens when a client hangs up before the server has accepted it.
    ///
    /// # Panics
    ///
    /// If the request lacks the extension itself, which means that the server is set up wrongly.
    /// The message names the extension.
    #[track_caller]
    pub fn key_of(&self, request: &Parts) -> HttpKey<IpAddr> {
        let Ok(address) = self.find_client(request) else {
            panic!(
                "the request has no peer address in an extension of type `{}`; with axum, serve \
                 the router through `into_make_service_with_connect_info`",
                self.extension
            );
        };
        address.map_or(HttpKey::Unauthorized, |address| HttpKey::Is(self.subscriber(address)))
    }

    /// The client's whole address, for a log or an allow list. It is `None` if the request has no
    /// peer address.
    pub fn address_of(&self, request: &Parts) -> Option<IpAddr> {
        self.find_client(request).ok().flatten()
    }

    fn find_client(&self, request: &Parts) -> Result<Option<IpAddr>, NoExtension> {
        let peer = (self.find_peer)(request)?.map(|peer| peer.ip().to_canonical());
        Ok(peer.map(|peer| self.proxies.client(peer, &request.headers)))
    }

    /// The part of an address that its user cannot change at will.
    fn subscriber(&self, address: IpAddr) -> IpAddr {
        let IpAddr::V6(address) = address else { return address };
        let ipv4 = |bits: u128| Ipv4Addr::from_bits(bits as u32).into();
        match address.segments() {
            // NAT64, under the well-known prefix or a local one of 96 bits: RFCs 6052 and 8215.
            [0x64, 0xff9b, 0, 0, 0, 0, ..] | [0x64, 0xff9b, 1, _, 0, 0, ..] => {
                ipv4(address.to_bits())
            }
            // Only the translator knows where the IPv4 address is, but the client chose no bit.
            [0x64, 0xff9b, 1, ..] => address.into(),
            // Teredo, RFC 4380, which inverts the address.
            [0x2001, 0, ..] => ipv4(!address.to_bits()),
            // 6to4, RFC 3056.
            [0x2002, ..] => ipv4(address.to_bits() >> 80),
            _ => Ipv6Net::new_assert(address, self.ipv6_prefix).network().into(),
        }
    }
}

impl fmt::Debug for ClientAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientAddress")
            .field("extension", &self.extension)
            .field("proxies", &self.proxies)
            .field("ipv6_prefix", &self.ipv6_prefix)
            .finish_non_exhaustive()
    }
}
