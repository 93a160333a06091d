//! The rules of entities, each on both transports.

mod calls;
mod cycles;
mod failures;
mod moves;
mod versions;

/// Makes two tests of each of these functions, which take a `Transport`.
macro_rules! on_both_transports {
    ($($name:ident),* $(,)?) => {
        mod in_memory {
            $(#[test]
            fn $name() {
                crate::harness::paused(super::$name(crate::harness::Transport::Memory));
            })*
        }

        mod on_nats {
            $(#[test]
            #[ignore = "needs NATS"]
            fn $name() {
                crate::harness::in_real_time(super::$name(crate::harness::Transport::Nats));
            })*
        }
    };
}
pub(crate) use on_both_transports;
