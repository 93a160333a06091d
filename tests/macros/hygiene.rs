//! Expansions under strict lints, with no prelude and with its names taken by other items.
//!
//! The module is public so that the lints about public items apply to it.

#![deny(warnings, missing_docs, unreachable_pub, unused_qualifications, unused_results)]
#![deny(clippy::pedantic, rust_2018_idioms, missing_debug_implementations)]
#![forbid(unsafe_code, deprecated)]

/// An actor in a hostile scope.
#[no_implicit_prelude]
pub mod hostile {
    macro_rules! shadow {
        ($($name:ident)*) => { $(#[allow(dead_code, non_camel_case_types)] struct $name;)* };
    }
    shadow!(Result Ok Err Option Some None Box Send Sync Sized Clone Debug Eq PartialEq Hash Hasher);
    shadow!(From Into AsRef Deref Future Worker Call Job Actor Handle Exit Error core std workhive);
    shadow!(bool str worker handle other hasher formatter cause state);

    /// A generic actor with all the options.
    #[derive(::workhive::Actor, ::core::fmt::Debug)]
    #[actor(name = "strict", capacity = 8, on_panic = Resume, warn_after = ::core::time::Duration::MAX)]
    #[actor(on_start = Self::bump, on_stop = Self::on_stop, after_panic = Self::bump)]
    pub struct Strict<T: ::core::marker::Send>(pub T, pub u32);

    #[::workhive::jobs]
    impl<T: ::core::marker::Send> Strict<T> {
        /// Counts one more.
        pub fn bump(&mut self) {
            self.1 += 1;
        }

        /// Adds to the count, as [`Self::bump`] does.
        pub async fn add<U>(&mut self, a: U, (b, _): (u32, T), _unused: u8) -> u32
        where
            U: ::core::convert::Into<u32> + ::core::marker::Send,
        {
            ::tokio::task::yield_now().await;
            self.1 += U::into(a) + b;
            self.1
        }

        /// Gives the count and `n`, later.
        pub fn later(&self, n: impl ::core::convert::Into<u32>) -> ::workhive::Reply<u32> {
            ::workhive::Reply::ready(self.1 + ::core::convert::Into::into(n))
        }

        /// Fails if the count is zero.
        ///
        /// # Errors
        ///
        /// With `error`.
        pub fn check<E>(&self, error: E) -> ::core::result::Result<(), E> {
            if self.1 == 0 {
                ::core::result::Result::Err(error)
            } else {
                ::core::result::Result::Ok(())
            }
        }

        /// Gives the count as a byte.
        ///
        /// # Errors
        ///
        /// If it is too large.
        pub fn byte(&self) -> ::core::result::Result<u8, ::core::num::TryFromIntError> {
            use ::core::convert::TryFrom;
            TryFrom::try_from(self.1)
        }

        /// Has a name that lints have opinions about.
        #[expect(clippy::should_implement_trait)]
        #[must_use]
        pub fn clone(&self) -> u32 {
            self.1
        }

        async fn on_stop(&mut self, _: &::workhive::Exit) {
            ::tokio::task::yield_now().await;
            self.1 = 0;
        }
    }

    /// A generic interface.
    #[::workhive::interface]
    pub trait Count<T: ::core::marker::Send> {
        /// Gives the count, as [`Self::soon`] does.
        fn now(&self, unused: T, also_unused: u8) -> u32;

        /// Gives the count, later.
        fn soon(&self) -> ::workhive::Reply<u32>;

        /// Gives `n` back.
        async fn echo(&mut self, (n, _): (u32, u8)) -> u32 {
            ::tokio::task::yield_now().await;
            n
        }
    }

    impl<T: ::core::marker::Send> Count<T> for Strict<T> {
        fn now(&self, _: T, _: u8) -> u32 {
            self.1
        }

        fn soon(&self) -> ::workhive::Reply<u32> {
            ::workhive::Reply::ready(self.1)
        }
    }

    /// A generic message.
    #[derive(::workhive::Message, ::core::fmt::Debug)]
    #[message(reply = T)]
    pub struct Echo<T>(pub T);
}

#[tokio::test]
async fn expansions_rely_on_nothing_in_scope() {
    let strict = workhive::Actor::spawn(hostile::Strict((), 0));
    assert_eq!(strict.add(2_u8, (4, ()), 0).await.unwrap(), 7);
    assert_eq!(strict.later(1_u8).await.unwrap(), 8);

    let count: hostile::CountHandle<()> = Clone::clone(&strict).into();
    assert_eq!(count.now((), 0).await.unwrap(), 7);
    assert_eq!(count.echo((1, 0)).await.unwrap(), 1);

    let echo = workhive::Recipient::new(&strict, |_, hostile::Echo(n): hostile::Echo<u8>| n);
    assert_eq!(echo.send(hostile::Echo(3)).await.unwrap(), 3);
}
