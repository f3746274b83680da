//! If `aqs` needed `std`, this would have two panic handlers; if `alloc`, no allocator. Either
//! fails the build.

#![no_std]
#![no_main]

use core::panic::PanicInfo;
use core::pin::{Pin, pin};
use core::task::{Context, Poll, Waker};

use aqs::{Barrier, Mutex, RwLock, Semaphore};

#[link(name = "c")]
unsafe extern "C" {
    safe fn abort() -> !;
}

#[panic_handler]
fn panic(_: &PanicInfo<'_>) -> ! {
    abort()
}

fn poll<F: Future>(wait: Pin<&mut F>) -> Poll<F::Output> {
    wait.poll(&mut Context::from_waker(Waker::noop()))
}

/// Asserts that `wait` queues, and ends once `free` has run.
fn hand_over(wait: impl Future, free: impl FnOnce()) {
    let mut wait = pin!(wait);
    assert!(poll(wait.as_mut()).is_pending());
    free();
    assert!(poll(wait).is_ready());
}

#[unsafe(no_mangle)]
extern "C" fn main() -> i32 {
    static MUTEX: Mutex<u8> = Mutex::new(0);
    let held = MUTEX.try_lock();
    hand_over(MUTEX.lock(), || drop(held));

    let (lock, semaphore, barrier) = (RwLock::new(0), Semaphore::new(0), Barrier::new(2));
    let held = lock.try_read();
    hand_over(lock.write(), || drop(held));
    hand_over(semaphore.acquire(), || semaphore.add_permits(1));
    hand_over(barrier.wait(), || assert!(poll(pin!(barrier.wait())).is_ready()));
    0
}
