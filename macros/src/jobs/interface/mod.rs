//! `#[workhive::interface]`: the user's trait with `Send` futures, and a handle for it.
//!
//! The [`handle`] is an `AnyWorker` and a static table with a function pointer for each [`method`].
//! The conversion into the handle knows the state's type, and picks the table for it.

mod handle;
mod method;

use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::{
    Error, Ident, Item, ItemTrait, ReceiverKind, Result, ReturnType, TraitItem, TraitItemFn,
    parse_quote,
};

use super::kind::is_job_attribute;
use crate::actor::handle_name;
use crate::options::Grammar;
use crate::syntax::{generated, local, mentions};
use crate::{borrow, output};

const GRAMMAR: Grammar = Grammar { attribute: "interface", examples: &["handle = OtherName"] };

pub(crate) fn expand(options: TokenStream, item: &TokenStream) -> TokenStream {
    let mut interface = match parse_trait(item) {
        Ok(interface) => interface,
        Err(error) => return [item.clone(), error.into_compile_error()].into_iter().collect(),
    };
    let mut name = handle_name(&interface.ident);
    let read = GRAMMAR.read([options], |entry| {
        name = entry.value::<Ident>("a name for the handle's type, without quotes")?;
        Ok(())
    });
    let name = generated(&name);
    let handle = match read.and_then(|()| check(&interface)) {
        Ok(()) => handle::expand(&interface, &name),
        // An array whose length raises the error, so that the compiler reports nothing more about
        // the handle's uses. Its element uses the type parameters, as an alias must.
        Err(error) => {
            let (vis, error) = (&interface.vis, error.into_compile_error());
            let types = interface.generics.type_params().map(|param| &param.ident);
            let (_, generics, _) = interface.generics.split_for_impl();
            quote!(#vis type #name #generics = [(#(#types,)*); #error];)
        }
    };
    require_send_futures(&mut interface);
    quote!(#interface #handle)
}

fn parse_trait(item: &TokenStream) -> Result<ItemTrait> {
    let Item::Trait(interface) = syn::parse2(item.clone())? else {
        let message = "`#[interface]` goes on a trait, where it declares a handle to any actor \
                       that implements the trait; an `impl` of that trait needs no attribute";
        return Err(Error::new(Span::call_site(), message));
    };
    Ok(interface)
}

/// Fails with the first reason why the trait as a whole can have no handle.
fn check(interface: &ItemTrait) -> Result<()> {
    borrow::reject_in_generics(&interface.generics, "an interface")?;
    if let Some(param) = interface.generics.params.iter().find(|it| mentions(it, &["Self"])) {
        let message = "a parameter of an interface cannot mention `Self`, since the handle does \
                       not know the actor's type";
        return Err(Error::new_spanned(param, message));
    }
    for item in &interface.items {
        if let TraitItem::Type(item) = item {
            let (interface, name) = (&interface.ident, &item.ident);
            let message = format!(
                "an interface cannot have an associated type, since its handle does not know the \
                 actor's type; make it a parameter: `trait {interface}<{name}>`"
            );
            return Err(Error::new_spanned(name, message));
        }
    }
    Ok(())
}

/// Rewrites each async method as a function that returns `impl Future + Send`, without its
/// `#[job(..)]`. An impl can still write it as an `async fn`.
fn require_send_futures(interface: &mut ItemTrait) {
    for item in &mut interface.items {
        let TraitItem::Fn(function) = item else { continue };
        let is_method = method::is_method(function);
        let TraitItemFn { attrs, sig, default, .. } = function;
        attrs.retain(|attr| !is_job_attribute(attr));
        if !is_method || sig.asyncness.take().is_none() {
            continue;
        }
        let output = match &sig.output {
            ReturnType::Default => quote!(()),
            ReturnType::Type(_, ty) => quote!(#ty),
        };
        sig.output =
            parse_quote!(-> impl ::core::future::Future<Output = #output> + ::core::marker::Send);

        let Some(body) = default else { continue };
        // An async block has no declared type. This `return`, which never runs, gives it one, so
        // that the body's values are coerced as they are in an `async fn`.
        let value = local("__output", Span::call_site());
        let declare_type = parse_quote! {
            if let ::core::option::Option::Some(#value) = ::core::option::Option::None::<#output> {
                return #value;
            }
        };
        output::run_first(body, declare_type);
        *body = parse_quote!({ async move #body });

        let Some(receiver) = sig.receiver() else { continue };
        let is_shared = matches!(receiver.kind, ReceiverKind::Reference(_, _, None));
        let bound = if is_shared { "Sync" } else { "Send" };
        if !mentions(&interface.supertraits, &[bound]) {
            let bound = Ident::new(bound, Span::call_site());
            interface.supertraits.push(parse_quote!(::core::marker::#bound));
        }
    }
}
