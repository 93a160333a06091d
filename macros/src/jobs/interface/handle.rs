//! An interface's handle, its table of methods, and the conversion that picks the table.

use std::mem::take;

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::{Generics, Ident, ItemTrait, TraitItem, Visibility, parse_quote};

use super::method::{Parts, is_method};
use crate::jobs::kind::unmarked_stub;
use crate::syntax::{at, generated, mentions};

pub(super) fn expand(interface: &ItemTrait, name: &Ident) -> TokenStream {
    let generics = sendable(&interface.generics);
    let (impl_generics, type_generics, where_clause) = generics.split_for_impl();
    let turbofish = type_generics.as_turbofish();
    let table = generated(&format_ident!("__{}Methods", name));

    let mut parts = Parts::default();
    for item in &interface.items {
        let TraitItem::Fn(function) = item else { continue };
        parts.methods.extend(unmarked_stub(&function.attrs, &function.sig));
        if is_method(function) {
            parts.add(function, interface, &quote!(#table #turbofish));
        }
    }
    let Parts { fields, entries, jobs, registrations, methods } = parts;

    let mut vis = interface.vis.clone();
    if let Visibility::Public(token) = &mut vis {
        token.span = at(token.span);
    }
    let trait_name = generated(&interface.ident);
    let doc = format!(
        "A handle to any actor that implements [`{}`], made with `.into()` from that actor's own \
         handle.\n\nIt is cheap to clone, keeps the actor alive, and derefs to an `AnyWorker`.",
        trait_name.unraw(),
    );
    let hidden = interface.attrs.iter().filter(|attr| {
        attr.path().is_ident("doc") && attr.parse_args::<Ident>().is_ok_and(|it| it == "hidden")
    });
    let is_deprecated = interface.attrs.iter().any(|attr| attr.path().is_ident("deprecated"));
    let allow = is_deprecated.then(|| quote!(#[allow(deprecated)]));

    let mut from_generics = generics.clone();
    from_generics.params.push(parse_quote!(__S: #trait_name #type_generics + 'static));
    from_generics.params.push(parse_quote!(__H: ::workhive::Handle<State = __S>));
    let (from_generics, _, _) = from_generics.split_for_impl();
    let types = generics.type_params().map(|param| &param.ident);
    let common_traits = common_traits(name, &generics);

    quote! {
        #[doc = #doc]
        #(#hidden)*
        #vis struct #name #generics (::workhive::AnyWorker, &'static #table #type_generics)
        #where_clause;

        struct #table #generics #where_clause {
            #fields
            __types: ::core::marker::PhantomData<fn() -> (#(#types,)*)>,
        }

        #allow
        impl #impl_generics #table #type_generics #where_clause {
            #jobs
        }

        impl #impl_generics #name #type_generics #where_clause {
            #methods
        }

        #allow
        #[automatically_derived]
        impl #from_generics ::core::convert::From<__H> for #name #type_generics #where_clause {
            fn from(__handle: __H) -> Self {
                #registrations
                Self(
                    ::workhive::__private::any_worker(&__handle),
                    &const { #table { #entries __types: ::core::marker::PhantomData } },
                )
            }
        }

        #common_traits
    }
}

/// The trait's generics for the handle: each type is `Send + 'static`, and `Self` has no bounds.
fn sendable(generics: &Generics) -> Generics {
    let mut generics = generics.clone();
    let predicates = &mut generics.make_where_clause().predicates;
    *predicates = take(predicates).into_iter().filter(|it| !mentions(it, &["Self"])).collect();
    // A parameter's own bounds join ours, or clippy would find them in two places.
    let bounds: Vec<_> = generics
        .type_params_mut()
        .map(|param| {
            let (name, own) = (&param.ident, take(&mut param.bounds).into_iter());
            quote!(#name: #(#own +)* ::core::marker::Send + 'static)
        })
        .collect();
    for bound in bounds {
        generics.make_where_clause().predicates.push(parse_quote!(#bound));
    }
    generics
}

/// These traits are written out, since deriving them would bound the parameters.
fn common_traits(name: &Ident, generics: &Generics) -> TokenStream {
    let (impl_generics, type_generics, where_clause) = generics.split_for_impl();
    let head = quote!(#[automatically_derived] impl #impl_generics);
    let (handle, label) = (quote!(#name #type_generics), name.unraw().to_string());
    quote! {
        #head ::core::ops::Deref for #handle #where_clause {
            type Target = ::workhive::AnyWorker;

            #[inline]
            fn deref(&self) -> &::workhive::AnyWorker {
                &self.0
            }
        }

        #head ::core::convert::AsRef<::workhive::Worker> for #handle #where_clause {
            #[inline]
            fn as_ref(&self) -> &::workhive::Worker {
                &self.0
            }
        }

        #head ::core::convert::From<#handle> for ::workhive::AnyWorker #where_clause {
            #[inline]
            fn from(__handle: #handle) -> Self {
                __handle.0
            }
        }

        #head ::core::clone::Clone for #handle #where_clause {
            #[inline]
            fn clone(&self) -> Self {
                Self(::core::clone::Clone::clone(&self.0), self.1)
            }
        }

        #head ::core::cmp::PartialEq for #handle #where_clause {
            #[inline]
            fn eq(&self, __other: &Self) -> ::core::primitive::bool {
                self.0 == __other.0
            }
        }

        #head ::core::cmp::Eq for #handle #where_clause {}

        #head ::core::hash::Hash for #handle #where_clause {
            fn hash<__H: ::core::hash::Hasher>(&self, __hasher: &mut __H) {
                ::core::hash::Hash::hash(&self.0, __hasher);
            }
        }

        #head ::core::fmt::Debug for #handle #where_clause {
            fn fmt(&self, __formatter: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                __formatter.debug_tuple(#label).field(&self.0).finish()
            }
        }
    }
}
