//! The macros of `workhive`. Depend on `workhive`, which re-exports them.
