//! Programs that must not compile, and the errors that they get.

#[test]
fn unsound_programs_are_refused() {
    trybuild::TestCases::new().compile_fail("cases/*.rs");
}
