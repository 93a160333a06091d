//! Misuse that must not compile, with the errors that the user sees.

#[test]
fn misuse_is_a_compile_error_that_says_what_to_do() {
    trybuild::TestCases::new().compile_fail("tests/cluster/ui/*.rs");
}
