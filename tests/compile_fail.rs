//! Programs that must not compile, and the errors that they get.

#![cfg(not(aqs_loom))]

#[test]
#[ignore = "the expected errors are those of one compiler version; `.ci/run` runs this"]
fn unsound_programs_are_refused() {
    trybuild::TestCases::new().compile_fail("tests/compile_fail/*.rs");
}
