//! Whose request it is.

mod address;
mod header;
mod proxies;

pub use address::ClientAddress;
pub use proxies::TrustedProxyError;

/// What a key function, such as that of
/// [`with_rate_per_key`](crate::HttpLimitLayer::with_rate_per_key), makes of a request.
///
/// ```
/// use aqs::HttpKey;
/// use http::request::Parts;
///
/// fn account(request: &Parts) -> HttpKey<u64> {
///     match request.headers.get("x-api-key") {
///         Some(key) if key == "ann's secret" => HttpKey::Is(1),
///         _ if request.uri.path() == "/health" => HttpKey::Exempt,
///         _ => HttpKey::Unauthorized,
///     }
/// }
///
/// let (request, ()) = http::Request::new(()).into_parts();
/// assert_eq!(account(&request), HttpKey::Unauthorized);
/// ```
///
/// To let all requests without a key share one limit, give them one key, such as `Is(None)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HttpKey<K> {
    /// The request counts against this key.
    Is(K),
    /// This limit does not count the request. The layer's other limits still apply. To pass them
    /// all, use [`with_bypass`](crate::HttpLimitLayer::with_bypass).
    Exempt,
    /// The request is refused as [`Unauthorized`](crate::HttpRefusal::Unauthorized). It still spends
    /// from the [rates of its other keys](crate::HttpLimitLayer::with_rate_per_key), and from nothing
    /// else. If your scheme is not `Bearer`, set `WWW-Authenticate` in
    /// [`with_refusal_response`](crate::HttpLimitLayer::with_refusal_response).
    Unauthorized,
}

impl<K> HttpKey<K> {
    /// Converts the key, if there is one.
    ///
    /// ```
    /// use aqs::HttpKey;
    ///
    /// assert_eq!(HttpKey::Is(7).map(|id| format!("user-{id}")), HttpKey::Is("user-7".into()));
    /// ```
    #[inline]
    pub fn map<T>(self, convert: impl FnOnce(K) -> T) -> HttpKey<T> {
        match self {
            Self::Is(key) => HttpKey::Is(convert(key)),
            Self::Exempt => HttpKey::Exempt,
            Self::Unauthorized => HttpKey::Unauthorized,
        }
    }
}
