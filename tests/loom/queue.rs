//! Enqueue, release, cancel, close and change of waker, racing each other.

use aqs::Mutex;

use crate::harness::{Counter, block_on, model, shared, spawn};

#[test]
fn three_lockers_exclude_each_other() {
    model(|| {
        let mutex = shared(Mutex::new(Counter::default()));
        let others = [(); 2].map(|()| spawn(&mutex, |mutex| block_on(mutex.lock()).bump()));
        block_on(mutex.lock()).bump();
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!(mutex.try_lock().unwrap().get(), 3);
    });
}
