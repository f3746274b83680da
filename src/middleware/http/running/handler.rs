//! Taking a request's permits along into other work.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::{fmt, iter};

use http::Extensions;

use super::holder::Holder;

/// Keeps a request's permits for work that can outlive the request.
///
/// ```
/// use aqs::{Bulkhead, HttpLimitLayer, HttpPermits};
/// use axum::{Router, routing::get};
///
/// async fn thumbnail(request: http::request::Parts) -> Vec<u8> {
///     let permits = HttpPermits::of(&request.extensions);
///     let work = tokio::task::spawn_blocking(move || {
///         let _permits = permits;
///         render()
///     });
///     work.await.expect("rendering does not panic")
/// }
///
/// let limits = HttpLimitLayer::new().with_bulkhead(Bulkhead::new(2, 64));
/// let app: Router = Router::new().route("/", get(thumbnail)).layer(limits);
/// # fn render() -> Vec<u8> { Vec::new() }
/// ```
///
/// When a client hangs up, the server drops the handler, and the request's permits go back. Work on
/// another thread or task goes on, and the bulkheads no longer count it. While this value lives, no
/// permit of the request goes back, not even if the client stalls. So a slow client that
/// such work waits for does keep other clients out.
#[must_use = "it keeps the permits only for as long as it lives"]
pub struct HttpPermits {
    holders: Vec<Arc<Holder>>,
}

/// The extension by which a handler finds the permits. It keeps none itself.
#[derive(Clone)]
struct Link {
    holder: Arc<Holder>,
    /// That of a layer further out.
    outer: Option<Box<Self>>,
}

pub(super) fn link(holder: Arc<Holder>, extensions: &mut Extensions) {
    let outer = extensions.remove().map(Box::new);
    extensions.insert(Link { holder, outer });
}

impl HttpPermits {
    /// Keeps the permits of the request that has these `extensions`, from every
    /// [`HttpLimitLayer`](crate::HttpLimitLayer) that it has passed. If it has none, this keeps
    /// nothing.
    pub fn of(extensions: &Extensions) -> Self {
        let links = iter::successors(extensions.get::<Link>(), |link| link.outer.as_deref());
        let holders: Vec<_> = links.map(|link| Arc::clone(&link.holder)).collect();
        holders.iter().for_each(|holder| holder.add_keeper());
        Self { holders }
    }

    /// For a layer further in that has read the body ahead, and is not waiting for the client.
    pub(crate) fn release_unstalled(self) {
        self.holders.iter().for_each(|holder| _ = holder.resume_upload());
    }
}

impl Drop for HttpPermits {
    fn drop(&mut self) {
        self.holders.iter().for_each(|holder| holder.remove_keeper());
    }
}

impl fmt::Debug for HttpPermits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpPermits").finish_non_exhaustive()
    }
}
