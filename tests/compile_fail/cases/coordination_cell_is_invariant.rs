// A cell of `&'static str` must not pass for one that takes a shorter borrow.

fn shorten<'a>(cell: &'a aqs::OnceCell<&'static str>) -> &'a aqs::OnceCell<&'a str> {
    cell
}

fn shorten_too<'a>(cell: &'a aqs::SetOnce<&'static str>) -> &'a aqs::SetOnce<&'a str> {
    cell
}

fn main() {}
