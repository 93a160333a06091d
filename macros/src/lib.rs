//! The macros of `workhive`. Depend on `workhive`, which re-exports them.

mod freeze;

use proc_macro::TokenStream;
use syn::{DeriveInput, parse_macro_input};

/// The derive is available as `workhive::sync::Freeze`, beside the trait.
#[proc_macro_derive(Freeze, attributes(freeze))]
pub fn derive_freeze(input: TokenStream) -> TokenStream {
    freeze::expand(&parse_macro_input!(input as DeriveInput))
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}
