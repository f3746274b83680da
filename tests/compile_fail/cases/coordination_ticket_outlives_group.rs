// A borrowed ticket must not outlive its group.

fn main() {
    let group = aqs::WaitGroup::new();
    let _ticket = group.ticket();
    drop(group);
}
