//! Reading the addresses that proxies report.
//!
//! A proxy appends to whatever the client sent. So a header is read from its end, as bytes, and
//! only as far as is needed. Nothing that the client wrote, be it an open quote or invalid UTF-8,
//! can then change how a proxy's entry is read.

use core::net::IpAddr;
use core::str;

use http::{HeaderMap, HeaderName};

#[derive(Clone, Debug)]
pub(super) struct ProxyHeader {
    name: HeaderName,
    format: Format,
}

#[derive(Clone, Copy, Debug)]
enum Format {
    /// `192.0.2.1, 2001:db8::1`
    List,
    /// `for=192.0.2.1;proto=https, for="[2001:db8::1]"`, as in RFC 7239.
    Forwarded,
    /// `192.0.2.1`
    Single,
    /// `2001:db8::1:443`, whose last part is always a port, though it may look like the address's.
    SingleWithPort,
}

impl ProxyHeader {
    pub(super) fn new(name: HeaderName) -> Self {
        let format = match name.as_str() {
            "x-forwarded-for" => Format::List,
            "forwarded" => Format::Forwarded,
            "cloudfront-viewer-address" => Format::SingleWithPort,
            _ => Format::Single,
        };
        Self { name, format }
    }

    /// The reported addresses, the nearest first. They end at an entry that has no address, since
    /// nobody is known to have written the entries before it.
    ///
    /// A header that is not known to be a list is read no further than the trusted `hops`.
    pub(super) fn addresses(
        &self,
        headers: &HeaderMap,
        hops: usize,
    ) -> impl Iterator<Item = IpAddr> {
        let is_list = matches!(self.format, Format::List | Format::Forwarded);
        let most = if is_list { usize::MAX } else { hops.max(1) };
        let lines = headers.get_all(&self.name).into_iter().rev();
        lines
            .flat_map(|line| split_from_end(line.as_bytes(), b','))
            // RFC 9110, section 5.6.1.2.
            .filter(move |entry| !(is_list && entry.trim_ascii().is_empty()))
            .take(most)
            .map_while(|entry| self.format.address_in(entry))
    }
}

impl Format {
    fn address_in(self, entry: &[u8]) -> Option<IpAddr> {
        let node = match self {
            Self::Forwarded => for_parameter(entry)?,
            _ => entry,
        };
        let node = str::from_utf8(node.trim_ascii()).ok()?;
        let node = node.strip_prefix('"').and_then(|node| node.strip_suffix('"')).unwrap_or(node);
        let without_port = || host(strip_port(node)?);
        match self {
            Self::SingleWithPort => without_port(),
            _ => host(node).or_else(without_port),
        }
    }
}

/// Splits at each `separator` that is not in a quoted string, and gives the last piece first.
fn split_from_end(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut position = text.len();
    let mut is_quoted = false;
    text.rsplit(move |&byte| {
        position -= 1;
        if byte == b'"' && !(is_quoted && text[..position].ends_with(b"\\")) {
            is_quoted = !is_quoted;
        }
        byte == separator && !is_quoted
    })
}

/// The value of `for` in one element of `Forwarded`, if there is exactly one.
fn for_parameter(element: &[u8]) -> Option<&[u8]> {
    let mut values = split_from_end(element, b';').filter_map(|pair| {
        let (name, value) = pair.trim_ascii().split_at_checked("for=".len())?;
        name.eq_ignore_ascii_case(b"for=").then_some(value)
    });
    values.next().filter(|_| values.next().is_none())
}

/// RFC 7239 lets a proxy hide a port behind a name that starts with `_`.
fn strip_port(node: &str) -> Option<&str> {
    let (host, port) = node.rsplit_once(':')?;
    (port.parse::<u16>().is_ok() || port.starts_with('_')).then_some(host)
}

/// Reads an address, which may have brackets and a zone: `[fe80::1%eth0]`.
fn host(text: &str) -> Option<IpAddr> {
    let text = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    let text = text.split_once('%').map_or(text, |(address, _zone)| address);
    text.parse().ok().map(|address: IpAddr| address.to_canonical())
}
