// Others point into a wait once it has been polled, so it cannot be polled without being pinned.

fn main() {
    let mutex = aqs::Mutex::new(0);
    let _ = std::pin::Pin::new(&mut mutex.lock());
}
