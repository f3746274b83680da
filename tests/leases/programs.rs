//! Programs that hang on a plain fair lock, each on tokio, on smol and with `.block()`.

use std::future::ready;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use aqs::Fairness::Leased;
use aqs::*;
use futures::stream::{self, FuturesUnordered};
use futures::{FutureExt, StreamExt, poll};

use crate::common::{bounded, scaled};

#[derive(Clone, Copy, PartialEq)]
pub enum Host {
    Tokio,
    Smol,
    Block,
}

impl Host {
    pub async fn finish<W: Wait>(self, wait: W) -> W::Output {
        if self == Self::Block { wait.block() } else { wait.await }
    }
}

pub fn everywhere(program: impl AsyncFn(Host) + Send + 'static) {
    bounded(move || {
        let tokio = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        tokio.block_on(program(Host::Tokio));
        smol::block_on(program(Host::Smol));
        futures::executor::block_on(program(Host::Block));
    });
}

/// Leaves `first` queued in a `select!` whose other branch drops `held` and waits for `second`.
async fn select_and_wait_again(host: Host, held: impl Sized, first: impl Wait, second: impl Wait) {
    let mut first = pin!(first);
    tokio::select! {
        biased;
        _ = &mut first => unreachable!("it is held"),
        () = ready(()) => {
            drop(held);
            drop(host.finish(second).await);
        }
    }
    drop(first.await);
}

#[test]
fn the_other_branch_of_a_select_locks_again() {
    everywhere(async |host| {
        let mutex = Mutex::with_fairness((), Leased);
        select_and_wait_again(host, mutex.lock().await, mutex.lock(), mutex.lock()).await;
        let lock = RwLock::with_fairness((), Leased);
        select_and_wait_again(host, lock.write().await, lock.read(), lock.write()).await;
        let permits = Semaphore::with_fairness(1, Leased);
        let held = permits.acquire().await;
        select_and_wait_again(host, held, permits.acquire(), permits.acquire()).await;

        let bulkhead = Bulkhead::with_fairness(1, 1, Leased);
        let held = bulkhead.acquire().await;
        let admitted = || bulkhead.acquire().map_output(Result::unwrap);
        select_and_wait_again(host, held, admitted(), admitted()).await;
        assert_eq!((bulkhead.running(), bulkhead.waiting()), (0, 0));

        #[cfg(feature = "keyed")]
        {
            let mutex = KeyedMutex::with_fairness(Leased);
            select_and_wait_again(host, mutex.lock(&7).await, mutex.lock(&7), mutex.lock(&7)).await;
            let permits = KeyedSemaphore::with_fairness(1, Leased);
            let held = permits.acquire(&7).await;
            select_and_wait_again(host, held, permits.acquire(&7), permits.acquire(&7)).await;
            assert!(mutex.is_empty() && permits.is_empty());
        }

        let [mut a, mut b] = [(); 2].map(|()| Owner::new());
        let lock = ReentrantLock::with_fairness((), Leased);
        let held = lock.lock(&mut a).await;
        select_and_wait_again(host, held, lock.lock(&mut b), lock.lock(&mut a)).await;
        let lock = ReentrantRwLock::with_fairness((), Leased);
        let held = lock.write(&mut a).await;
        select_and_wait_again(host, held, lock.write(&mut b), lock.read(&mut a)).await;
    });
}

#[test]
fn another_task_that_had_queued_before_the_release_gets_through() {
    everywhere(async |host| {
        let mutex = Arc::new(Mutex::with_fairness(0, Leased));
        let held = mutex.lock().await;
        let mut neglected = pin!(mutex.lock());
        assert!(poll!(&mut neglected).is_pending());
        let wait = Arc::clone(&mutex).lock_owned();
        let task = async move { *host.finish(wait).await += 1 };
        let other = match host {
            Host::Tokio => tokio::spawn(task).map(Result::unwrap).boxed(),
            Host::Smol => smol::spawn(task).boxed(),
            Host::Block => smol::unblock(|| smol::block_on(task)).boxed(),
        };
        // On a slow machine the neglected wait may have been set aside by now, and not counted.
        smol::Timer::after(Duration::from_millis(3)).await;
        drop(held);
        other.await;
        assert_eq!(*neglected.await, 1);
    });
}

#[test]
fn the_body_of_a_loop_locks_while_a_thousand_waits_inside_are_neglected() {
    everywhere(async |host| {
        let (mutex, count) = (&Mutex::with_fairness(0, Leased), scaled(1000, 10));
        // The last finishes at once, when all the others have queued.
        let jobs = || {
            (0..=count).map(|job| async move {
                if job < count {
                    *mutex.lock().await += 1;
                }
            })
        };
        let unordered = jobs().collect::<FuturesUnordered<_>>().boxed_local();
        for mut jobs in [unordered, stream::iter(jobs()).buffer_unordered(count + 1).boxed_local()]
        {
            let mut held = Some(mutex.lock().await);
            while jobs.next().await.is_some() {
                drop(held.take());
                *host.finish(mutex.lock()).await += 1;
            }
        }
        assert_eq!(*mutex.lock().await, 2 * (2 * count + 1));
    });
}

#[test]
fn the_body_of_a_loop_over_buffered_locks() {
    everywhere(async |host| {
        let (mutex, count) = (&Mutex::with_fairness(0, Leased), scaled(1000, 10));
        let job = |job| async move {
            let mut guard = mutex.lock().await;
            if job == 0 {
                while mutex.queue_len() + 1 < count && *guard < 10_000 {
                    *guard += 1;
                    smol::future::yield_now().await;
                }
            }
        };
        let mut jobs = stream::iter(0..count).map(job).buffered(count);
        jobs.next().await;
        drop(host.finish(mutex.lock()).await);
        assert_eq!(jobs.count().await, count - 1);
    });
}

#[test]
fn readers_pass_a_neglected_writer_and_small_requests_a_large_one() {
    everywhere(async |host| {
        let lock = RwLock::with_fairness((), Leased);
        let _reader = lock.read().await;
        let mut writer = pin!(lock.write());
        assert!(poll!(&mut writer).is_pending());
        drop(host.finish(lock.read()).await);

        let permits = Semaphore::with_fairness(3, Leased);
        let mut large = pin!(permits.acquire_many(4));
        assert!(poll!(&mut large).is_pending());
        drop(host.finish(permits.acquire_many(3)).await.unwrap());
        permits.add_permits(1);
        assert_eq!(large.await.unwrap().num_permits(), 4);
    });
}

#[test]
fn a_leaked_wait_is_passed() {
    everywhere(async |host| {
        let mutex = Mutex::with_fairness((), Leased);
        let held = mutex.lock().await;
        let mut leaked = Box::pin(mutex.lock());
        assert!(poll!(&mut leaked).is_pending());
        std::mem::forget(leaked);
        drop(held);
        drop(host.finish(mutex.lock()).await);
        assert!(mutex.try_lock().is_ok());
    });
}

#[test]
fn a_neglected_permit_stream_is_passed() {
    everywhere(async |host| {
        let semaphore = Arc::new(Semaphore::with_fairness(0, Leased));
        let mut permits = Arc::clone(&semaphore).permits();
        assert!(poll!(permits.next()).is_pending());
        semaphore.add_permits(1);
        drop(host.finish(semaphore.acquire()).await.unwrap());
        assert!(permits.next().await.is_some());
    });
}
