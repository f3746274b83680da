// A cell must not be emptied while its value is borrowed.

fn main() {
    let mut cell = aqs::OnceCell::new();
    let value = cell.get_or_init(|| async { String::new() }).block();
    cell.take();
    println!("{value}");
}
