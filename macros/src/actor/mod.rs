//! `#[derive(Actor)]`: the trait's impl is here, [`settings`] reads the attribute, [`handle`]
//! writes the handle's type and [`entity`] and [`durable`] what an entity needs besides.

mod durable;
mod entity;
mod handle;
mod settings;

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{DeriveInput, Error, Ident, parse_quote};

use self::settings::{Hook, Settings};
use crate::borrow;
use crate::syntax::{at, generated, local};

/// What an actor's handle is called, unless it is renamed.
pub(crate) fn handle_name(actor: &Ident) -> Ident {
    format_ident!("{}Handle", actor)
}

/// What the handle is called by which a cluster addresses an entity.
pub(crate) fn ref_name(actor: &Ident) -> Ident {
    format_ident!("{}Ref", actor)
}

pub(crate) fn expand(input: &DeriveInput) -> TokenStream {
    let mut settings = Settings::default();
    let read = settings.read(input);
    let error = borrow::reject_in_generics(&input.generics, "an actor").and(read).err();
    let error = error.map(Error::into_compile_error);

    let name = &generated(&input.ident);
    let handle = generated(&settings.handle.take().unwrap_or_else(|| handle_name(name)));
    let handle_type = handle::expand(input, &handle);

    let entity = settings
        .entity
        .as_ref()
        .map(|kind| entity::expand(input, &settings, kind, &generated(&ref_name(name))));

    let mut generics = input.generics.clone();
    if !generics.params.is_empty() {
        let send = (!settings.thread).then(|| quote!(+ ::core::marker::Send));
        generics.make_where_clause().predicates.push(parse_quote!(Self: 'static #send));
    }
    let (impl_generics, type_generics, where_clause) = generics.split_for_impl();
    let host = if settings.thread { "OnThread" } else { "OnTask" };
    let host = Ident::new(host, at(name.span()));
    let host = quote_spanned!(host.span()=> ::workhive::#host);
    let send_check = (!settings.thread).then(
        || quote_spanned!(at(name.span())=> ::workhive::__private::actor_on_a_task::<Self>();),
    );
    let setters = &settings.setters;
    let has_hooks = !settings.hooks.is_empty();
    let hooks = settings.hooks.iter().map(|hook| hook_method(hook, settings.local_hooks.is_some()));

    quote! {
        #error
        #handle_type
        #entity

        #[automatically_derived]
        impl #impl_generics ::workhive::Actor for #name #type_generics #where_clause {
            type Handle = #handle #type_generics;
            type Host = #host;
            const __HAS_HOOKS: ::core::primitive::bool = #has_hooks;

            fn settings() -> ::workhive::WorkerBuilder {
                #send_check
                ::workhive::Worker::builder() #(#setters)*
            }

            #(#hooks)*
        }
    }
}

/// The trait's method for one hook. Only the compiler knows the hook's signature, so the traits in
/// `__private` adapt to it.
fn hook_method(Hook { event, function }: &Hook, is_local: bool) -> TokenStream {
    let span = at(function.path.segments.last().map_or(Span::call_site(), Spanned::span));
    let method = Ident::new(&event.to_string(), span);
    let cause = local("__cause", span);
    let (parameter, argument) = match &*event.to_string() {
        "on_stop" => (quote!(#cause: &::workhive::Exit), quote!(#cause)),
        "after_panic" => (quote!(#cause: &::workhive::Error), quote!(#cause)),
        _ => (quote!(), quote!(&())),
    };
    let function = if function.path.segments.last().is_some_and(|last| last.ident == *event) {
        quote_spanned! {span=> {
            use ::workhive::__private::Distinct as _;
            ::workhive::__private::HookOrTraitMethod(
                #function,
                <Self as ::workhive::Actor>::#method,
            ).hook()
        }}
    } else {
        function.to_token_stream()
    };
    let finish = Ident::new(if is_local { "finish_local_hook" } else { "finish_hook" }, span);
    quote_spanned! {span=>
        fn #method(&mut self, #parameter) -> impl ::core::future::Future<
            Output = ::core::result::Result<(), ::workhive::BoxError>,
        > + ::core::marker::Send {
            ::workhive::__private::#finish(
                ::workhive::__private::call_hook(#function, self, #argument)
            )
        }
    }
}
