// A borrowed permit must not outlive its bulkhead.
fn main() {
    let bulkhead = aqs::Bulkhead::new(1, 0);
    let permit = bulkhead.try_acquire();
    drop(bulkhead);
    drop(permit);
}
