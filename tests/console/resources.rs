//! What tokio-console shows of this crate. Each test finds its resources by the line that made them.

mod client;

use std::future::pending;
use std::sync::Arc;

use aqs::*;
use client::{Resource, until};
use futures_util::FutureExt;

/// The one resource of `line`, once it is as `expected`.
async fn the_resource(line: u32, expected: impl Fn(&Resource) -> bool) -> Resource {
    until(line, |all| matches!(all, [one] if expected(one))).await.remove(0)
}

/// Checks the life of a primitive that was made on the caller's line. A task runs `wait`, which is on
/// that line too and is to queue for ever, and is then aborted.
#[track_caller]
fn check<P: Send + Sync + 'static>(
    name: &str,
    verb: &str,
    primitive: P,
    wait: impl AsyncFnOnce(&P) + 'static,
) {
    client::start();
    let line = std::panic::Location::caller().line();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    tokio::task::LocalSet::new().block_on(&runtime, async {
        let primitive = Arc::new(primitive);
        let shared = Arc::clone(&primitive);
        let task = tokio::task::spawn_local(async move { wait(&shared).await });

        let has_its_task = |it: &Resource| it.operations.iter().any(|wait| wait.task.is_some());
        let resource = the_resource(line, |it| it.waiters == 1 && has_its_task(it)).await;
        let [wait] = &resource.operations[..] else { panic!("{resource:#?}") };
        assert_eq!(resource.name, name);
        assert_eq!(wait.task, Some(task.id().to_string()));
        assert!(wait.source.starts_with(&format!("{verb} at resources.rs:{line}:")), "{wait:?}");
        assert!(!resource.is_dropped && !wait.is_dropped);

        task.abort();
        let is_idle = |it: &Resource| it.waiters == 0 && it.holders == 0;
        let is_key = name.starts_with("Keyed");
        the_resource(line, |it| it.operations[0].is_dropped && (is_key || is_idle(it))).await;
        drop(primitive);
        the_resource(line, |it| it.is_dropped).await;
    });
}

/// Keeps what `first` gives, and waits for `second`.
async fn both(first: impl Future, second: impl Future) {
    let _guard = first.await;
    second.await;
}

#[test]
#[rustfmt::skip]
fn locks_show_their_lines_and_their_waiting_tasks_and_then_go() {
    check("Mutex", "lock", Mutex::new(0), async |it| both(it.lock(), it.lock()).await);
    check("Mutex", "lock", Mutex::with_fairness(0, Fairness::Leased), async |it| both(it.lock(), it.lock()).await);
    check("RwLock", "write", RwLock::new(0), async |it| both(it.read(), it.write()).await);
    check("RwLock", "read", RwLock::new(0), async |it| both(it.write(), it.read()).await);
    check("ReentrantLock", "lock", ReentrantLock::new(0), async |it| both(it.lock(&mut Owner::new()), it.lock(&mut Owner::new())).await);
    check("KeyedMutex", "lock", KeyedMutex::<u8>::new(), async |it| both(it.lock(&1), it.lock(&1)).await);
}

#[test]
#[rustfmt::skip]
fn so_do_limits() {
    check("Semaphore", "acquire 2", Semaphore::new(2), async |it| both(it.acquire(), it.acquire_many(2)).await);
    check("Bulkhead", "wait", Bulkhead::new(1, 1), async |it| both(it.acquire(), it.acquire()).await);
    check("RateLimiter", "acquire 1", RateLimiter::new(Rate::per_hour(1)), async |it| both(async { it.try_acquire() }, it.acquire()).await);
}

#[test]
#[rustfmt::skip]
fn so_do_barriers_and_the_like() {
    check("Barrier", "wait", Barrier::new(2), async |it| _ = it.wait().await);
    check("CyclicBarrier", "wait", CyclicBarrier::new(2), async |it| _ = it.wait().await);
    check("Phaser", "wait", Phaser::new(2), async |it| _ = it.arrive_and_wait().await);
    check("CountDownLatch", "wait", CountDownLatch::new(1), async |it| it.wait().await);
    check("Notify", "wait", Notify::new(), async |it| it.notified().await);
    check("Watermark", "wait", Watermark::new(0), async |it| _ = it.wait_for(1).await);
    check("OnceCell", "wait", OnceCell::<()>::new(), async |it| _ = tokio::join!(it.get_or_init(pending), it.get_or_init(pending)));
}

#[tokio::test]
async fn a_wait_that_is_served_becomes_a_holder() {
    client::start();
    let (mutex, line) = (Arc::new(Mutex::new(())), line!());
    let guard = mutex.lock().await;
    let waiter = tokio::spawn(Arc::clone(&mutex).lock_owned());
    the_resource(line, |it| it.holders == 1 && it.waiters == 1).await;

    drop(guard);
    let guard = waiter.await.unwrap();
    let is_served = |it: &client::Operation| it.is_dropped && it.polls == [false, true];
    the_resource(line, |it| {
        it.holders == 1 && it.waiters == 0 && it.operations.iter().any(is_served)
    })
    .await;
    drop(guard);
    the_resource(line, |it| it.holders == 0).await;
}

#[tokio::test]
async fn a_wait_that_moves_belongs_to_the_task_that_polled_it_last() {
    client::start();
    let (empty, line) = (Arc::new(Semaphore::new(0)), line!());
    let mut wait = Box::pin(empty.acquire_owned());
    assert!(wait.as_mut().now_or_never().is_none());
    let task = tokio::spawn(wait);
    let task = Some(task.id().to_string());
    the_resource(line, |it| matches!(&it.operations[..], [wait] if wait.task == task)).await;
}

#[tokio::test]
async fn holders_follow_permits_that_are_split_merged_and_forgotten() {
    client::start();
    let (pool, line) = (Semaphore::new(4), line!());
    let mut all = pool.acquire_many(4).await.unwrap();
    let [merged, forgotten] = [1, 2].map(|permits| all.split(permits).unwrap());
    the_resource(line, |it| it.holders == 3).await;
    all.merge(merged);
    forgotten.forget();
    the_resource(line, |it| it.holders == 1).await;
}

#[tokio::test]
async fn a_leaked_guard_or_wait_does_not_keep_its_lock_in_the_console() {
    client::start();
    let (mutex, line) = (Mutex::new(()), line!());
    std::mem::forget(mutex.lock().await);
    let mut wait = Box::pin(mutex.lock());
    assert!(wait.as_mut().now_or_never().is_none());
    std::mem::forget(wait);
    drop(mutex);
    the_resource(line, |it| it.is_dropped).await;
}

#[tokio::test]
async fn a_static_appears_at_its_first_use_and_outlasts_the_task_that_used_it() {
    static LOCK: (Mutex<()>, u32) = (Mutex::new(()), line!());
    client::start();
    tokio::spawn(async { drop(LOCK.0.lock().await) }).await.unwrap();
    let _guard = LOCK.0.try_lock().unwrap();
    assert!(!the_resource(LOCK.1, |it| it.holders == 1).await.is_dropped);
}

#[tokio::test]
async fn each_key_is_a_resource_while_it_is_in_use_and_stays_secret() {
    client::start();
    let (locks, line) = (KeyedMutex::<String>::new(), line!());
    let [first, _second] = ["hunter2", "hunter3"].map(|key| locks.try_lock(key).unwrap());
    drop(first);
    let dropped = |all: &[Resource]| all.iter().filter(|it| it.is_dropped).count();
    let resources = until(line, |all| all.len() == 2 && dropped(all) == 1).await;
    assert!(!format!("{resources:?}").contains("hunter"));
}
