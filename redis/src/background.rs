//! Where the limiter's own tasks run.
//!
//! They run apart from the callers' runtime. So a runtime that is saturated, idle or gone holds up
//! no call, and a reply that is slow to be read is not mistaken for a silent server.

use std::pin::pin;
use std::time::Duration;

use futures_util::future::{AbortHandle, Either, FutureExt, abortable, select};

pub(crate) use runtime::{sleep, spawn};

#[cfg(feature = "tokio")]
mod runtime {
    use std::sync::LazyLock;
    use std::thread;

    use futures_channel::mpsc::{UnboundedSender, unbounded};
    use futures_util::StreamExt;
    use futures_util::future::BoxFuture;

    pub(crate) use tokio::time::sleep;

    /// tokio would take tasks from other threads one at a time, and so write each call to the socket
    /// alone. The thread empties this channel at once, and the calls share a write.
    static TASKS: LazyLock<UnboundedSender<BoxFuture<'static, ()>>> = LazyLock::new(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.expect("aqs-redis could not make its runtime");
        let (sender, tasks) = unbounded();
        let spawn_each = tasks.for_each(async |task| drop(tokio::spawn(task)));
        thread::Builder::new()
            .name("aqs-redis".into())
            .spawn(move || runtime.block_on(spawn_each))
            .expect("aqs-redis could not start its thread");
        sender
    });

    pub(crate) fn spawn(task: impl Future<Output = ()> + Send + 'static) {
        TASKS.unbounded_send(Box::pin(task)).expect("the thread runs for ever");
    }
}

#[cfg(not(feature = "tokio"))]
mod runtime {
    pub(crate) async fn sleep(time: std::time::Duration) {
        smol::Timer::after(time).await;
    }

    pub(crate) fn spawn(task: impl Future<Output = ()> + Send + 'static) {
        smol::spawn(task).detach();
    }
}

/// A task that ends when this is dropped.
pub(crate) struct Task(AbortHandle);

impl Task {
    pub(crate) fn spawn(task: impl Future<Output = ()> + Send + 'static) -> Self {
        let (task, handle) = abortable(task);
        spawn(task.map(drop));
        Self(handle)
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// The output of `work`, which runs as one of these tasks. It ends if this is dropped.
pub(crate) async fn run<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> T {
    let (task, output) = work.remote_handle();
    spawn(task);
    output.await
}

/// The output of `work`, unless `end` comes first.
pub(crate) async fn before<T>(end: impl Future, work: impl Future<Output = T>) -> Option<T> {
    match select(pin!(work), pin!(end)).await {
        Either::Left((output, _)) => Some(output),
        Either::Right(_) => None,
    }
}

/// The output of `work`, unless it takes longer than `limit`.
pub(crate) async fn within<T>(limit: Duration, work: impl Future<Output = T>) -> Option<T> {
    before(sleep(limit), work).await
}
