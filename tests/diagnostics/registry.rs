//! The registry under load, and what it does with memory, threads and forks.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::{Cell, RefCell};
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize};
use std::task::{Context, Waker};
use std::thread;

use aqs::diagnostics::{Want, snapshot};
use aqs::{Event, Mutex, MutexGuard, Semaphore};

use crate::common::{PATIENCE, bounded, queue};
use crate::{alone, the_primitive};

thread_local! {
    /// This thread's calls to allocate, and the bytes that it has allocated less those it has freed.
    static USED: Cell<(usize, isize)> = const { Cell::new((0, 0)) };
}

/// The most bytes that any one thread has had.
static MOST: AtomicIsize = AtomicIsize::new(0);

struct Counting;

// SAFETY: it passes every call on to `System`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        USED.set((USED.get().0 + 1, USED.get().1 + layout.size() as isize));
        MOST.fetch_max(USED.get().1, Relaxed);
        // SAFETY: the caller's promise is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        USED.set((USED.get().0, USED.get().1 - layout.size() as isize));
        // SAFETY: the caller's promise is the same.
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The calls to allocate that `work` makes, and the bytes that it leaves allocated.
pub fn used_by(work: impl FnOnce()) -> (usize, isize) {
    let before = USED.get();
    work();
    (USED.get().0 - before.0, USED.get().1 - before.1)
}

/// What `work` gives, and the most bytes that any one thread had while it ran.
/// What this thread had before does not count.
pub fn most_used_by_a_thread<T>(work: impl FnOnce() -> T) -> (T, isize) {
    USED.set((0, 0));
    MOST.store(0, Relaxed);
    (work(), MOST.load(Relaxed))
}

/// Runs `check` while another thread does `work` again and again.
pub fn while_busy(work: impl Fn() + Sync, check: impl FnOnce()) {
    struct Stop<'a>(&'a AtomicBool);

    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }

    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        let stop = Stop(&is_done);
        let busy = scope.spawn(|| {
            while !is_done.load(Relaxed) {
                work();
            }
        });
        check();
        drop(stop);
        busy.join().unwrap();
    });
}

fn burst(size: usize) {
    let semaphore = Semaphore::new(size);
    drop((0..size).map(|_| semaphore.try_acquire().unwrap()).collect::<Vec<_>>());
}

#[test]
fn nothing_is_allocated_once_warm_even_if_another_thread_releases() {
    let _alone = alone();
    let (semaphore, mutex) = (Semaphore::new(1000), Mutex::new(()));
    let mut permits = Vec::with_capacity(1000);
    let mut round = || {
        let (allocations, _) = used_by(|| {
            permits.extend((0..1000).map(|_| semaphore.try_acquire().unwrap()));
            let (guard, mut wait) = (mutex.try_lock(), pin!(mutex.lock()));
            let cx = &mut Context::from_waker(Waker::noop());
            assert!(wait.as_mut().poll(cx).is_pending());
            drop(guard);
            assert!(wait.poll(cx).is_ready());
        });
        thread::scope(|scope| scope.spawn(|| permits.clear()).join().unwrap());
        allocations
    };
    let [_, _, warm @ ..] = [(); 10].map(|()| round());
    assert_eq!(warm, [0; 8]);
}

#[test]
fn memory_follows_what_is_held_now() {
    let _alone = alone();
    let (semaphore, mut survivors) = (Semaphore::new(300_000), Vec::with_capacity(300));
    let (allocations, kept) = used_by(|| {
        let all: Vec<_> = (0..300_000).map(|_| semaphore.try_acquire().unwrap()).collect();
        survivors.extend(all.into_iter().step_by(1000));
    });
    assert!(allocations > 100_000, "the allocator is not counting");
    assert!(kept < 1 << 20, "{kept} bytes were kept");
    assert_eq!(the_primitive().holders().len(), 300);
}

#[test]
fn a_snapshot_misses_nothing_that_lasts_while_the_registry_grows_and_shrinks() {
    let _alone = alone();
    let event = Event::new();
    let mut waits = Vec::new();
    while_busy(
        || burst(10_000),
        || {
            for _ in 0..40 {
                waits.extend((0..50).map(|_| queue(event.wait())));
                let snapshot = snapshot();
                let event = snapshot.primitives().iter().find(|it| it.kind() == "Event").unwrap();
                assert_eq!(event.waiters().len(), waits.len());
            }
        },
    );
}

#[test]
fn a_snapshot_shows_no_torn_record_and_no_mutex_with_two_holders() {
    let _alone = alone();
    let (mutex, semaphore) = (Mutex::new(()), Semaphore::new(7));
    let (passes, line) = (AtomicIsize::new(1), line!() + 2);
    let work = || {
        let guard = mutex.try_lock();
        let _permits = [3, 4].map(|count| semaphore.try_acquire_many(count));
        // A snapshot shows only what outlasts its scan. So spend as long on each length of hold.
        let spins = 1 << passes.fetch_add(1, Relaxed).trailing_zeros().min(20);
        (0..spins).for_each(|_| std::hint::spin_loop());
        drop(guard);
    };
    let mut seen = 0;
    let check = || {
        crate::eventually(|| {
            for primitive in (0..20).flat_map(|_| snapshot().primitives().to_vec()) {
                let holders = primitive.holders().iter();
                let shown: Vec<_> = holders.map(|it| (it.want(), it.location().line())).collect();
                match primitive.kind() {
                    "Mutex" => assert_eq!(shown, [(Want::Lock, line)]),
                    _ => assert!(
                        shown
                            .iter()
                            .all(|it| matches!(it.0, Want::Permits(3 | 4)) && it.1 == line + 1)
                    ),
                }
                seen += 1;
            }
            seen >= 1000
        });
    };
    while_busy(work, check);
}

#[test]
fn a_record_outlives_its_thread_and_a_dying_thread_may_lock() {
    static MUTEX: Mutex<usize> = Mutex::new(0);

    struct Last(Option<MutexGuard<'static, usize>>);

    impl Drop for Last {
        fn drop(&mut self) {
            drop(self.0.take());
            let mut holders = MUTEX.lock().block();
            *holders = the_primitive().holders().len();
        }
    }

    thread_local!(static LAST: RefCell<Last> = const { RefCell::new(Last(None)) });

    let _alone = alone();
    let guard = bounded(|| MUTEX.try_lock());
    assert_eq!(the_primitive().holders().len(), 1);
    drop(guard);

    // Made first, so destroyed after the thread's spare records.
    bounded(|| LAST.with_borrow_mut(|last| last.0 = MUTEX.try_lock().ok()));
    assert_eq!(*MUTEX.try_lock().unwrap(), 1);
}

#[test]
#[cfg(target_os = "linux")]
fn a_child_can_lock_though_the_registry_was_busy_at_the_fork() {
    let _alone = alone();
    let fork = || {
        // SAFETY: the child never returns from here. It allocates, as the C libraries of Linux allow.
        unsafe {
            let child = libc::fork();
            if child == 0 {
                libc::alarm(PATIENCE.as_secs() as u32);
                burst(200);
                drop(snapshot());
                libc::_exit(0);
            }
            let mut status = 0;
            assert!(child > 0 && libc::waitpid(child, &mut status, 0) == child);
            status
        }
    };
    while_busy(|| burst(10_000), || (0..50).for_each(|_| assert_eq!(fork(), 0)));

    let empty = Semaphore::new(0);
    let give_up = || drop(queue(empty.acquire()));
    while_busy(give_up, || (0..50).for_each(|_| assert_eq!(fork(), 0)));
}
