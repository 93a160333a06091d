//! A job that captures does not compile.

#[test]
fn a_job_that_captures_is_a_compile_error() {
    let cases = trybuild::TestCases::new();
    // With a case that passes, trybuild builds instead of checking, and `const` assertions fire.
    cases.pass("tests/worker/ui/captures_nothing.rs");
    cases.compile_fail("tests/worker/ui/*_captures*.rs");
}
