//! Finding the handle from wherever the jobs are.

use workhive::Actor;

mod state {
    #[derive(workhive::Actor)]
    pub(super) struct Store<T>(pub(super) T);

    #[derive(workhive::Actor)]
    #[actor(handle = Bank)]
    pub(super) struct r#Vault<T>(pub(super) T);
}

mod by_path {
    #[workhive::jobs]
    impl<T: Copy> super::state::Store<T> {
        pub(crate) fn get(&self) -> T {
            self.0
        }
    }

    #[workhive::jobs(handle = crate::modules::state::Bank)]
    impl<T: Copy> super::state::Vault<T> {
        pub(in crate::modules) fn get(&self) -> T {
            self.0
        }
    }
}

mod by_import {
    use super::state::{Bank, Store, StoreHandle, Vault};

    #[workhive::jobs]
    impl<T> Store<T> {
        pub(super) fn set(&mut self, value: T) {
            self.0 = value;
        }
    }

    type Coins = Vault<u32>;

    #[workhive::jobs(handle = Bank<u32>)]
    impl Coins {
        pub(super) fn deposit(&mut self, coins: u32) {
            self.0 += coins;
        }
    }
}

#[tokio::test]
async fn blocks_in_other_modules_add_to_one_handle() {
    let store = state::Store('a').spawn();
    store.set('b').await.unwrap();
    assert_eq!(store.get().await.unwrap(), 'b');
}

#[tokio::test]
async fn a_renamed_handle_or_an_aliased_actor_is_named_in_the_attribute() {
    let bank: state::Bank<u32> = state::Vault(1).spawn();
    bank.deposit(2).await.unwrap();
    assert_eq!(bank.get().await.unwrap(), 3);
}

#[tokio::test]
async fn a_macro_can_write_the_actor() {
    macro_rules! cell {
        ($vis:vis $name:ident, $ty:ty, $value:ty, $reply:ty, $hook:path, $room:expr, $arg:ident) => {
            #[derive(Actor)]
            #[actor(on_start = $hook, capacity = $room)]
            $vis struct $name($value);

            #[workhive::jobs]
            impl $ty {
                $vis fn add(&self, $arg: $value) -> $reply {
                    workhive::Reply::ready(self.0 + $arg)
                }
            }
        };
    }
    cell!(pub(crate) Byte, Byte, u8, workhive::Reply<u8>, double, 1 + 1, n);

    fn double(byte: &mut Byte) {
        byte.0 *= 2;
    }

    assert_eq!(Byte(2).spawn().add(1).await.unwrap(), 5);
}
