// An owner stays borrowed until its wait is dropped, even if that wait is not used again.

use aqs::{Owner, ReentrantLock};

fn main() {
    let (lock, mut me) = (ReentrantLock::new(()), Owner::new());
    let _first = lock.lock(&mut me);
    let _second = lock.lock(&mut me);
}
