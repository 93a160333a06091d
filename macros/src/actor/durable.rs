//! `#[actor(durable)]`: how an entity's stored state goes into the actor that its factory has built.

use proc_macro2::{TokenStream, TokenTree};
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Data, DeriveInput, Field, Meta};

use super::settings::Settings;
use crate::syntax::{at, generated};

/// An item for the impl of `Entity`, and the impls that go beside that.
pub(super) fn expand(input: &DeriveInput, settings: &Settings) -> (TokenStream, TokenStream) {
    let actor = generated(&input.ident);
    let version = settings.version.as_ref().map_or(quote!(1), |version| quote!(#version));
    let upgrade = settings.upgrade.as_ref().map_or(quote!(::core::option::Option::None), |function| {
        quote_spanned! {at(function.span())=>
            ::core::option::Option::Some(|__stored| ::core::result::Result::map_err(#function(__stored), ::core::convert::Into::into))
        }
    });
    let restore = match &input.data {
        Data::Struct(data) => {
            let stored = data
                .fields
                .iter()
                .zip(data.fields.members())
                .filter(|(field, _)| !is_skipped(field));
            let members = Vec::from_iter(stored.map(|(_, member)| member));
            quote!(#(::core::mem::swap(&mut self.#members, &mut __stored.#members);)*)
        }
        _ => quote!(::core::mem::swap(self, __stored);),
    };
    let storage = quote! {
        const __STORAGE: ::core::option::Option<::workhive::cluster::__Storage<Self>> =
            ::core::option::Option::Some(<#actor as ::workhive::cluster::__Storable>::STORAGE);
    };
    let impls = quote! {
        #[automatically_derived]
        impl ::workhive::cluster::__Stored for #actor {
            const __VERSION: ::core::primitive::u32 = #version;

            fn __restore(&mut self, __stored: &mut Self) {
                #restore
            }

            const __UPGRADE: ::core::option::Option<
                fn(::workhive::cluster::StoredState) -> ::core::result::Result<Self, ::workhive::BoxError>,
            > = #upgrade;
        }

        #[automatically_derived]
        impl ::workhive::cluster::Durable for #actor {}
    };
    (storage, impls)
}

/// Whether serde gives the field its default instead of a stored value.
fn is_skipped(field: &Field) -> bool {
    let is_skip = |token: TokenTree| matches!(token, TokenTree::Ident(word) if word == "skip" || word == "skip_deserializing");
    field.attrs.iter().any(|attr| match &attr.meta {
        Meta::List(list) if list.path.is_ident("serde") => {
            list.tokens.clone().into_iter().any(is_skip)
        }
        _ => false,
    })
}
