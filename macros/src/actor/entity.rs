//! `#[actor(entity = "…")]`: the impl of `Entity`, and the type by which a cluster addresses it.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{DeriveInput, Error, Ident, LitStr, Visibility};

use super::durable;
use super::settings::Settings;
use crate::syntax::{at, generated};
use crate::work::checked_id;

pub(super) fn expand(
    input: &DeriveInput,
    settings: &Settings,
    kind: &LitStr,
    name: &Ident,
) -> TokenStream {
    if !input.generics.params.is_empty() {
        let message = "an entity cannot be generic, since its name must stand for one type";
        return Error::new_spanned(&input.generics, message).into_compile_error();
    }
    let error = checked_id(kind, "a kind of entity").err().map(Error::into_compile_error);
    let actor = generated(&input.ident);
    let untyped = quote!(::workhive::cluster::EntityRef);
    let mut vis = input.vis.clone();
    if let Visibility::Public(token) = &mut vis {
        token.span = at(token.span);
    }
    let doc = format!(
        "Addresses one entity of the type [`{}`], wherever it lives. It has a method for each remote \
         job, and is cheap to clone.",
        actor.unraw(),
    );
    let (storage, durable) =
        settings.durable.as_ref().map(|_| durable::expand(input, settings)).unzip();
    quote! {
        #error
        ::workhive::__with_the_cluster_feature! {
            #[doc = #doc]
            #[derive(::core::clone::Clone, ::core::fmt::Debug)]
            #vis struct #name(#untyped);

            #[automatically_derived]
            impl ::workhive::cluster::Entity for #actor {
                const KIND: &'static ::core::primitive::str = #kind;
                type Ref = #name;
                #storage

                fn __ref(__entity: #untyped) -> #name {
                    #name(__entity)
                }
            }

            #durable

            #[automatically_derived]
            impl ::workhive::cluster::Addresses for #name {
                type Entity = #actor;
            }

            #[automatically_derived]
            impl ::core::ops::Deref for #name {
                type Target = #untyped;

                fn deref(&self) -> &#untyped {
                    &self.0
                }
            }
        }
    }
}
