//! Hooks of every shape.

use std::error::Error as _;
use std::io;
use std::marker::PhantomData;
use std::rc::Rc;
use std::sync::mpsc::{Sender, channel};

use tokio::task::yield_now;
use workhive::{Actor, BoxError, Error, Exit};

struct Log(Sender<String>);

impl Log {
    fn note(&self, line: impl ToString) {
        self.0.send(line.to_string()).unwrap();
    }
}

/// What an actor notes while it starts, panics in a job and stops.
async fn life_of<A: Actor>(new: fn(Log) -> A) -> Vec<String> {
    let (log, lines) = channel();
    let actor = A::spawn_with(move || new(Log(log.clone())));
    actor.as_ref().execute::<_, ()>((), |_, ()| panic!("boom"));
    actor.as_ref().stopped().await;
    lines.try_iter().collect()
}

/// Two tests of the three hooks: one where they take their cause, and one where they do not.
macro_rules! shape {
    ($name:ident: [$($async:tt)?] [$($mut:tt)?] -> $output:ty = $value:expr) => {
        mod $name {
            use super::*;

            #[derive(Actor)]
            #[actor(on_start = Self::start, after_panic = Self::panic, on_stop = Self::stop)]
            struct Curious(Log);

            impl Curious {
                $($async)? fn start(&$($mut)? self) -> $output {
                    self.0.note("start");
                    $value
                }

                $($async)? fn panic(&$($mut)? self, error: &Error) -> $output {
                    self.0.note(error.panic_message().unwrap());
                    $value
                }

                $($async)? fn stop(&$($mut)? self, exit: &Exit) -> $output {
                    self.0.note(matches!(exit, Exit::Panicked(_)));
                    $value
                }
            }

            #[derive(Actor)]
            #[actor(on_start = Self::any, after_panic = Self::any, on_stop = Self::any)]
            struct Plain(Log);

            impl Plain {
                $($async)? fn any(&$($mut)? self) -> $output {
                    self.0.note("hook");
                    $value
                }
            }

            #[tokio::test]
            async fn hooks_get_their_cause() {
                assert_eq!(life_of(Curious).await, ["start", "boom", "true"]);
            }

            #[tokio::test]
            async fn hooks_may_ignore_their_cause() {
                assert_eq!(life_of(Plain).await, ["hook"; 3]);
            }
        }
    };
}

shape!(sync_shared: [] [] -> () = {});
shape!(sync_exclusive: [] [mut] -> () = {});
shape!(sync_shared_fallible: [] [] -> Result<(), String> = Ok(()));
shape!(sync_exclusive_fallible: [] [mut] -> io::Result<()> = Ok(()));
shape!(async_shared: [async] [] -> () = yield_now().await);
shape!(async_exclusive: [async] [mut] -> () = yield_now().await);
shape!(async_shared_fallible: [async] [] -> Result<(), BoxError> = Ok(()));
shape!(async_exclusive_fallible: [async] [mut] -> Result<(), &'static str> = Ok(()));

#[tokio::test]
async fn hooks_named_like_the_traits_methods_are_the_users() {
    #[derive(Actor)]
    #[actor(on_start = Self::on_start, after_panic = Named::after_panic, on_stop = Self::on_stop)]
    struct Named<T: Send>(Log, PhantomData<T>);

    impl<T: Send> Named<T> {
        async fn on_start(&mut self) -> Result<(), BoxError> {
            self.0.note("start");
            Ok(())
        }

        fn after_panic(&self) {
            self.0.note("panic");
        }

        async fn on_stop(&mut self, _: &Exit) {
            self.0.note("stop");
        }
    }

    assert_eq!(life_of(|log| Named::<u8>(log, PhantomData)).await, ["start", "panic", "stop"]);
}

#[tokio::test]
async fn sync_hooks_suit_a_state_that_is_not_send() {
    #[derive(Actor)]
    #[actor(thread, on_start = Self::start, after_panic = Self::start, on_stop = cause)]
    struct Local(Rc<Log>);

    impl Local {
        fn start(&mut self) -> io::Result<()> {
            self.0.note("method");
            Ok(())
        }
    }

    fn cause(local: &Local, _: &Exit) {
        local.0.note("function");
    }

    assert_eq!(life_of(|log| Local(Rc::new(log))).await, ["method", "method", "function"]);
}

#[tokio::test]
async fn a_hooks_error_is_the_source_of_the_exit() {
    #[derive(Actor)]
    #[actor(on_start = Self::start)]
    struct AtOnce;

    impl AtOnce {
        fn start(&self) -> Result<(), &'static str> {
            Err("no disk")
        }
    }

    #[derive(Actor)]
    #[actor(on_start = Self::start)]
    struct Later;

    impl Later {
        async fn start(&self) -> io::Result<()> {
            yield_now().await;
            Err(io::Error::other("no disk"))
        }
    }

    for stopped in [AtOnce.spawn().stopped(), Later.spawn().stopped()] {
        let Exit::Failed(error) = stopped.await else { panic!("the actor started") };
        assert_eq!(error.source().unwrap().to_string(), "no disk");
    }
}

#[tokio::test]
async fn a_sync_hooks_panic_stays_in_the_actor() {
    #[derive(Actor)]
    #[actor(on_start = Self::start)]
    struct Doomed;

    impl Doomed {
        fn start(&self) {
            panic!("boom");
        }
    }

    assert!(matches!(Doomed.spawn().stopped().await, Exit::Panicked(_)));
}

#[tokio::test]
async fn a_hook_can_send_to_its_own_handle() {
    #[derive(Actor)]
    #[actor(on_start = Self::start)]
    struct Countdown;

    #[workhive::jobs]
    impl Countdown {
        async fn start(&mut self) -> Result<(), Error> {
            self.myself().step(3).tell().await
        }

        pub async fn step(&mut self, left: u8) {
            match left {
                0 => self.quit(),
                _ => self.myself().step(left - 1).tell().await.unwrap(),
            }
        }
    }

    let countdown = Countdown.spawn();
    assert!(matches!(countdown.stopped().await, Exit::Quit));
}
