//! One method of an interface: its entry in the table, and its method on the handle.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::visit::Visit;
use syn::{
    Error, Expr, FnArg, Ident, ItemTrait, Pat, ReceiverKind, Result, ReturnType, Safety, Signature,
    TraitItemFn, Type, parse_quote,
};

use crate::jobs::kind::{Kind, is_job_attribute, takes_access};
use crate::jobs::method::{bundle, deferred_output};
use crate::jobs::variants::{self, Variant};
use crate::jobs::{attributes, check, unread};
use crate::output;
use crate::syntax::{at, error_type, generated, local, mentions, peel};

/// What the methods add to each part of the expansion. In all of them, `__S` is the state's type.
#[derive(Default)]
pub(super) struct Parts {
    /// The table's fields, each a function that makes a `Call`.
    pub(super) fields: TokenStream,
    /// The values of those fields.
    pub(super) entries: TokenStream,
    /// The table's associated functions, each a job that unpacks its input and calls the method.
    pub(super) jobs: TokenStream,
    /// The statements that register the output types.
    pub(super) registrations: TokenStream,
    /// The handle's methods.
    pub(super) methods: TokenStream,
}

/// Whether the function gets a method on the handle.
pub(super) fn is_method(function: &TraitItemFn) -> bool {
    function.sig.receiver().is_some() || function.attrs.iter().any(is_job_attribute)
}

impl Parts {
    /// `table` is the path of the table's type in an expression.
    pub(super) fn add(
        &mut self,
        function: &TraitItemFn,
        interface: &ItemTrait,
        table: &TokenStream,
    ) {
        let mut attrs = attributes::carry_over(&function.attrs, &interface.ident.clone().into());
        if !mentions(&attrs, &["doc"]) {
            let doc = format!("Addresses the job `{}` to the actor.", function.sig.ident.unraw());
            attrs.extend(quote!(#[doc = #doc]));
        }
        let conditions = function.attrs.iter().filter(|attr| attr.path().is_ident("cfg"));
        let conditions = quote!(#(#conditions)*);
        let allow = mentions(&attrs, &["deprecated"]).then(|| quote!(#[allow(deprecated)]));

        for Variant { cfg, sig } in variants::of(&function.sig) {
            let method = match check_signature(&sig).and_then(|()| limit(function)) {
                Ok(limit) => {
                    self.add_job(&sig, limit, &quote!(#conditions #cfg #allow), interface, table)
                }
                Err(error) => error_stub(&sig, error),
            };
            self.methods.extend(quote!(#cfg #attrs #[inline] pub #method));
        }
    }

    /// Adds the job to the table, with `attrs` on each part, and gives the handle's method.
    fn add_job(
        &mut self,
        sig: &Signature,
        limit: Option<Expr>,
        attrs: &TokenStream,
        interface: &ItemTrait,
        table: &TokenStream,
    ) -> TokenStream {
        let (name, span) = (generated(&sig.ident), at(sig.ident.span()));
        let (names, types) = arguments(sig);
        let (input, input_type) = (bundle(&names, span), bundle(&types, span));
        let output: Type = match &sig.output {
            ReturnType::Default => parse_quote!(()),
            ReturnType::Type(_, ty) => (**ty).clone(),
        };
        let future = quote!(impl ::core::future::Future<Output = #output> + ::core::marker::Send);
        let (mut state_type, mut job_type) = (quote!(&mut __S), quote!(Job));
        let (send, returned) = if limit.is_some() {
            (state_type, job_type) = (quote!(::workhive::Access<__S>), quote!(ConcurrentJob));
            (quote_spanned!(span=> call_erased_concurrent), future)
        } else if sig.asyncness.is_some() {
            (quote_spanned!(span=> call_erased_async), future)
        } else {
            (quote_spanned!(span=> call_erased), quote!(#output))
        };

        let (trait_name, generics) = (generated(&interface.ident), &interface.generics);
        let (_, type_generics, _) = generics.split_for_impl();
        let (state, worker) = (local("__state", span), local("__worker", span));
        self.jobs.extend(quote! {
            #attrs
            #[inline]
            fn #name<__S: #trait_name #type_generics + 'static>(
                #state: #state_type,
                #input: #input_type,
            ) -> #returned {
                <__S as #trait_name #type_generics>::#name(#state, #(#names),*)
            }
        });

        // The types are spelled out so that the error for a type that is not `Send` points at the
        // user's code. No other part needs them to be `Send`, so there is only that error.
        let packed = local("__input", span);
        let (future_type, limit) = limit.map(|limit| (quote!(_), quote!(#limit,))).unzip();
        let mut call = quote_spanned! {span=>
            ::workhive::__private::#send::<__S, #input_type, #output, _, #future_type>(
                #worker, #limit #packed, #table::#name::<__S>,
            )
        };
        let mut route = quote!(::workhive::#job_type<(), #input_type, #output>);
        if deferred_output(&output).is_some() {
            call = quote_spanned!(span=> ::workhive::Call::deferred(#call));
            route = quote!(::workhive::Deferred<#route>);
        }
        self.fields.extend(quote! {
            #attrs #name: for<'w> fn(&'w ::workhive::AnyWorker, #input_type)
                -> ::workhive::Call<'w, #route>,
        });
        self.entries.extend(quote!(#attrs #name: |#worker, #packed| #call,));
        if let Some(ty) = unread::possible_result(sig) {
            let statement = output::register(ty);
            self.registrations.extend(quote!(#attrs #statement));
        }

        quote! {
            fn #name(&self, #(#names: #types),*) -> ::workhive::Call<'_, #route> {
                (self.1.#name)(&self.0, #input)
            }
        }
    }
}

/// The limit, if the method is a concurrent job.
fn limit(function: &TraitItemFn) -> Result<Option<Expr>> {
    let kind = Kind::of(&function.attrs, &function.sig)?;
    if kind.local {
        let message = "a method of an interface cannot be `local`, since the handle does not know \
                       where its actor runs";
        return Err(Error::new_spanned(&function.sig.ident, message));
    }
    Ok(kind.concurrent)
}

/// The names and types of the arguments after the receiver or the `Access`.
fn arguments(sig: &Signature) -> (Vec<Ident>, Vec<&Type>) {
    let typed = sig.inputs.iter().skip(takes_access(sig).into()).filter_map(|input| match input {
        FnArg::Typed(argument) => Some(argument),
        FnArg::Receiver(_) => None,
    });
    let named = typed.enumerate().map(|(index, argument)| match &*argument.pat {
        Pat::Ident(pattern) => (generated(&pattern.ident), &*argument.ty),
        other => (local(&format!("arg{index}"), other.span()), &*argument.ty),
    });
    named.unzip()
}

/// A stub for a method that cannot be a job. It takes any arguments and its return type raises the
/// error, so that its callers raise no errors of their own.
fn error_stub(sig: &Signature, error: Error) -> TokenStream {
    let (name, error) = (generated(&sig.ident), error_type(error));
    let arguments = sig.inputs.iter().skip(1).map(|_| quote!(_: impl ::core::marker::Sized));
    quote!(fn #name(&self, #(#arguments),*) -> #error { loop {} })
}

/// Fails with the first reason why this method cannot be on the handle.
fn check_signature(sig: &Signature) -> Result<()> {
    const GENERIC: &str = "a method of an interface cannot be generic, since the handle has one \
                           function for it; name the type, or make it a parameter of the trait";
    if let Safety::Unsafe(token) = &sig.safety {
        let message = "a job cannot be `unsafe`, since it runs later than its caller's checks";
        return Err(Error::new_spanned(token, message));
    }
    if let Some(receiver) = sig.receiver()
        && !matches!(&receiver.kind, ReceiverKind::Reference(_, lifetime, _)
            if lifetime.as_ref().is_none_or(|lifetime| lifetime.ident != "static"))
    {
        let message = "a job only borrows its actor; write `&self` or `&mut self`";
        return Err(Error::new_spanned(receiver, message));
    }
    check::signature(sig)?;
    if let Some(param) = sig.generics.params.first() {
        return Err(Error::new_spanned(param, GENERIC));
    }

    let (_, mut types) = arguments(sig);
    if let ReturnType::Type(_, ty) = &sig.output {
        types.push(ty);
    }
    for ty in types {
        let mut opaque = check::Opaque(None);
        opaque.visit_type(ty);
        if let Some(opaque) = opaque.0 {
            return Err(Error::new_spanned(opaque, GENERIC));
        }
        if mentions(ty, &["Self"]) {
            let message = "a method of an interface cannot take or return `Self`, since the \
                           handle does not know the actor's type";
            return Err(Error::new_spanned(ty, message));
        }
        if let Type::Never(never) = peel(ty) {
            let message = "a method of an interface cannot return `!`; write `Infallible`";
            return Err(Error::new_spanned(never, message));
        }
    }
    Ok(())
}
