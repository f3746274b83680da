//! Which proxies are believed.

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt;
use core::net::IpAddr;

use http::{HeaderMap, HeaderName};
use ipnet::{IpNet, Ipv4Net};

use super::header::ProxyHeader;

#[derive(Clone, Debug, Default)]
pub(super) struct Proxies {
    header: Option<ProxyHeader>,
    /// `None` if only the hops are known, so that any peer is a proxy.
    networks: Option<Vec<IpNet>>,
    /// So many addresses are believed, whatever they are, once the peer is.
    hops: usize,
}

impl Proxies {
    pub(super) fn with_networks(
        self,
        header: &str,
        proxies: impl IntoIterator<Item: fmt::Display>,
    ) -> Result<Self, TrustedProxyError> {
        let header = Some(proxy_header(header)?);
        let networks = proxies.into_iter().map(|proxy| network(proxy.to_string().trim()));
        Ok(Self { header, networks: Some(networks.collect::<Result<_, _>>()?), ..self })
    }

    pub(super) fn with_hops(self, header: &str, hops: usize) -> Result<Self, TrustedProxyError> {
        if hops == 0 {
            return Err(TrustedProxyError::new(header, "needs at least one trusted hop, not zero"));
        }
        Ok(Self { header: Some(proxy_header(header)?), hops, ..self })
    }

    /// Follows the request back from `peer`, for as long as a trusted proxy tells where it was from.
    pub(super) fn client(&self, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
        let is_peer_trusted = self.networks.is_none() || self.is_listed(peer);
        let Some(header) = self.header.as_ref().filter(|_| is_peer_trusted) else { return peer };
        let mut client = peer;
        for (hop, address) in (1..).zip(header.addresses(headers, self.hops)) {
            client = address;
            if hop >= self.hops && !self.is_listed(address) {
                break;
            }
        }
        client
    }

    fn is_listed(&self, address: IpAddr) -> bool {
        self.networks.iter().flatten().any(|network| network.contains(&address))
    }
}

fn proxy_header(name: &str) -> Result<ProxyHeader, TrustedProxyError> {
    let invalid = |_| TrustedProxyError::new(name, "is not the name of a header");
    HeaderName::try_from(name).map(ProxyHeader::new).map_err(invalid)
}

fn network(text: &str) -> Result<IpNet, TrustedProxyError> {
    let invalid = || TrustedProxyError::new(text, "is not an IP address or a network");
    // `IpAddr` refuses the leading zeros that some programs read as octal, and `IpNet` does not.
    let address = text.split_once('/').map_or(text, |(address, _)| address);
    let address: IpAddr = address.parse().map_err(|_| invalid())?;
    let network = match text.contains('/') {
        true => canonical(text.parse().map_err(|_| invalid())?),
        false => address.to_canonical().into(),
    };
    if network.prefix_len() == 0 {
        return Err(TrustedProxyError::new(text, "would let every client choose its own address"));
    }
    Ok(network)
}

/// Makes `10.0.0.0/8` of `::ffff:10.0.0.0/104`, since addresses are compared in that form.
fn canonical(network: IpNet) -> IpNet {
    match (network.addr().to_canonical(), network.prefix_len().checked_sub(96)) {
        (IpAddr::V4(address), Some(bits)) => Ipv4Net::new_assert(address, bits).into(),
        _ => network,
    }
}

/// Why [`with_trusted_proxies`](crate::ClientAddress::with_trusted_proxies) or
/// [`with_trusted_hops`](crate::ClientAddress::with_trusted_hops) refused its arguments.
///
/// ```
/// use aqs::ClientAddress;
/// use std::net::SocketAddr;
///
/// let client = ClientAddress::new(|peer: &SocketAddr| *peer);
/// let error = client.with_trusted_proxies("forwarded", ["10.0.0.0/33"]).unwrap_err();
/// assert_eq!(error.to_string(), r#""10.0.0.0/33" is not an IP address or a network"#);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TrustedProxyError {
    text: String,
    fault: &'static str,
}

impl TrustedProxyError {
    fn new(text: &str, fault: &'static str) -> Self {
        Self { text: text.into(), fault }
    }
}

impl fmt::Display for TrustedProxyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} {}", self.text, self.fault)
    }
}

impl core::error::Error for TrustedProxyError {}
