//! Attributes on jobs and on their parameters.

#![deny(warnings)]

use workhive::Actor;

#[derive(Actor)]
struct Switch;

#[workhive::jobs]
impl Switch {
    #[cfg(test)]
    pub fn side(&self) -> &'static str {
        "on"
    }

    #[cfg(not(test))]
    pub fn side(&self) -> Missing {}

    #[cfg_attr(test, cfg(not(test)))]
    pub fn side(self, borrowed: &str) {}

    pub fn digits<#[cfg(not(test))] T: Missing, #[cfg(test)] U: Into<u32>>(
        &self,
        #[cfg(not(test))] missing: T,
        #[cfg(test)] tens: U,
        #[cfg(test)]
        #[cfg(not(test))]
        borrowed: &str,
        ones: u32,
    ) -> u32 {
        tens.into() * 10 + ones
    }

    #[deprecated = "use `side`"]
    pub fn old(&self) -> u8 {
        1
    }

    #[cfg_attr(test, deprecated, inline(never))]
    pub fn older(&self) -> u8 {
        2
    }

    #[expect(non_snake_case, unused_variables)]
    #[must_use]
    pub fn Loud(&self, Unused: u8) -> u8 {
        #![allow(unused_mut)]
        let mut two = 2;
        two + 1
    }

    pub fn only_called_directly(&self) -> u8 {
        4
    }
}

#[workhive::jobs]
#[cfg(not(test))]
impl Missing {
    pub fn side(&self) {}
}

#[tokio::test]
async fn a_job_exists_where_its_method_does() {
    assert_eq!(Switch.spawn().side().await.unwrap(), "on");
}

#[tokio::test]
async fn parameters_may_be_conditional() {
    assert_eq!(Switch.spawn().digits(4_u8, 2).await.unwrap(), 42);
}

#[tokio::test]
async fn deprecation_reaches_the_caller_and_nobody_else() {
    let switch = Switch.spawn();
    #[expect(deprecated)]
    let old = switch.old();
    #[expect(deprecated)]
    let older = switch.older();
    assert_eq!((old.await.unwrap(), older.await.unwrap()), (1, 2));
}

#[tokio::test]
async fn the_handle_raises_no_lint_of_its_own() {
    assert_eq!(Switch.spawn().Loud(0).await.unwrap(), 3);
    assert_eq!(Switch.only_called_directly(), 4);
}

#[tokio::test]
async fn a_deprecated_actor_warns_only_where_it_is_used() {
    #[derive(Actor)]
    #[deprecated]
    struct Legacy;

    #[expect(deprecated)]
    let legacy = Legacy.spawn();
    assert_eq!(legacy.name(), "Legacy");
}
