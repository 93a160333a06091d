//! The macros of `workhive`. Depend on `workhive`, which re-exports and documents them.
//!
//! After a mistake, a macro still emits what it can beside its error, so that the code which uses
//! the expansion does not hide that error among errors of its own.

// Each macro has a module of its name, with `interface` inside `jobs`. They share `options`
// (attribute lists), `borrow` (rejecting lifetimes), `output` (registering a job's output type) and
// `syntax` (token helpers). Expansions name only `workhive`'s public API and its `__private`
// module.
mod actor;
mod borrow;
mod freeze;
mod jobs;
mod message;
mod options;
mod output;
mod syntax;
mod work;

use proc_macro::TokenStream;
use syn::{DeriveInput, parse_macro_input};

/// The derive is available as `workhive::Actor`, beside the trait.
#[proc_macro_derive(Actor, attributes(actor))]
pub fn derive_actor(input: TokenStream) -> TokenStream {
    actor::expand(&parse_macro_input!(input as DeriveInput)).into()
}

/// The attribute is available as `workhive::jobs`.
#[proc_macro_attribute]
pub fn jobs(options: TokenStream, item: TokenStream) -> TokenStream {
    jobs::expand(options.into(), &item.into()).into()
}

/// The attribute is available as `workhive::interface`.
#[proc_macro_attribute]
pub fn interface(options: TokenStream, item: TokenStream) -> TokenStream {
    jobs::interface::expand(options.into(), &item.into()).into()
}

/// The derive is available as `workhive::Message`, beside the trait.
#[proc_macro_derive(Message, attributes(message))]
pub fn derive_message(input: TokenStream) -> TokenStream {
    message::expand(&parse_macro_input!(input as DeriveInput)).into()
}

/// The derive is available as `workhive::scheduler::Work`, beside the trait.
#[proc_macro_derive(Work, attributes(work))]
pub fn derive_work(input: TokenStream) -> TokenStream {
    work::expand(&parse_macro_input!(input as DeriveInput)).into()
}

/// The derive is available as `workhive::sync::Freeze`, beside the trait.
#[proc_macro_derive(Freeze, attributes(freeze))]
pub fn derive_freeze(input: TokenStream) -> TokenStream {
    freeze::expand(&parse_macro_input!(input as DeriveInput))
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}
