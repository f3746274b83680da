//! The executors. Their threads start once and serve every round.

use std::{
    future::pending,
    sync::{LazyLock, Once},
    thread,
};

use futures::{FutureExt, executor::block_on};
use tokio::runtime::{Builder, Runtime};

pub trait Executor: 'static {
    /// Starts a task at once, and gives a future of its result.
    fn spawn<T: Send + 'static>(
        task: impl Future<Output = T> + Send + 'static,
    ) -> impl Future<Output = T>;
}

/// Sleeps until the spawned `tasks` have ended, and gives their results in no particular order.
pub fn join_all<T>(tasks: Vec<impl Future<Output = T>>) -> Vec<T> {
    // Last first, so that this thread is seldom woken to compete for a core.
    tasks.into_iter().rev().map(block_on).collect()
}

/// Runs one task on a tokio runtime of its own, on this thread.
pub fn in_tokio_task<T: Send + 'static>(task: impl Future<Output = T> + Send + 'static) -> T {
    let runtime = Builder::new_current_thread().enable_time().build().expect("tokio starts");
    runtime.block_on(runtime.spawn(task)).expect("the task passes its checks")
}

/// Declares a multi-threaded tokio runtime.
macro_rules! tokio_executor {
    ($(#[$doc:meta])* $name:ident, $threads:literal) => {
        $(#[$doc])*
        pub struct $name;

        impl Executor for $name {
            fn spawn<T: Send + 'static>(
                task: impl Future<Output = T> + Send + 'static,
            ) -> impl Future<Output = T> {
                static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
                    let mut builder = Builder::new_multi_thread();
                    builder.worker_threads($threads).enable_time().build().expect("tokio starts")
                });
                RUNTIME.spawn(task).map(|result| result.expect("the task passes its checks"))
            }
        }
    };
}

tokio_executor! {
    /// tokio on two threads.
    Tokio, 2
}

tokio_executor! {
    /// tokio on eight threads. With fewer cores, some are descheduled in the middle of a step.
    CrowdedTokio, 8
}

/// async-std on two threads.
pub struct AsyncStd;

impl Executor for AsyncStd {
    fn spawn<T: Send + 'static>(
        task: impl Future<Output = T> + Send + 'static,
    ) -> impl Future<Output = T> {
        static START: Once = Once::new();
        START.call_once(|| {
            // async-std runs on this pool, which keeps the first size that it is given.
            let config = async_global_executor::GlobalExecutorConfig::default();
            async_global_executor::init_with_config(config.with_min_threads(2).with_max_threads(2));
        });
        async_std::task::spawn(task)
    }
}

/// smol on two threads.
pub struct Smol;

impl Executor for Smol {
    fn spawn<T: Send + 'static>(
        task: impl Future<Output = T> + Send + 'static,
    ) -> impl Future<Output = T> {
        static EXECUTOR: smol::Executor<'static> = smol::Executor::new();
        static START: Once = Once::new();
        START.call_once(|| {
            for _ in 0..2 {
                thread::spawn(|| smol::block_on(EXECUTOR.run(pending::<()>())));
            }
        });
        EXECUTOR.spawn(task)
    }
}
