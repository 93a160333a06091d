//! The hive, which knows every worker of a runtime: inspecting it and shutting it down.

mod inspect;
mod shutdown;
