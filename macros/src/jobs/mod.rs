//! `#[workhive::jobs]`: an impl block for the handle, to go beside the user's own.
//!
//! [`check`] says whether a method can be a job, and [`method`] writes the handle's side of it,
//! once for each of its [`variants`] and with the [`attributes`] that carry over.
//! [`unread`] registers its output type, and [`remote`] writes an entity's side of it.
//! [`interface`] applies the same rules to a trait.

mod attributes;
mod check;
pub(crate) mod interface;
mod kind;
mod method;
mod remote;
mod unread;
mod variants;

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::visit_mut::{self, VisitMut};
use syn::{
    Error, Generics, ImplItem, ImplItemFn, Item, ItemImpl, Lifetime, Path, Result, Type,
    TypeReference, Visibility, parse_quote,
};

use crate::actor::handle_name;
use crate::options::Grammar;
use crate::syntax::{peel, replace_self};

const GRAMMAR: Grammar = Grammar { attribute: "jobs", examples: &["handle = OtherName", "remote"] };

/// The actor's type, as the impl block spells it.
struct Target<'a> {
    path: Path,
    generics: &'a Generics,
}

pub(crate) fn expand(options: TokenStream, item: &TokenStream) -> TokenStream {
    let expansion = impl_block(item).and_then(|block| {
        let handle_impl = handle_impl(options, &block)?;
        // In this block `pub` marks a job, even if the actor is private.
        let has_pub = jobs(&block).any(|job| matches!(job.vis, Visibility::Public(_)));
        let allow = has_pub.then(|| quote!(#[allow(unreachable_pub)]));
        let item = without_job_attributes(unread::register_in_bodies(&block));
        Ok(quote!(#allow #item #handle_impl))
    });
    expansion
        .unwrap_or_else(|error| [item.clone(), error.into_compile_error()].into_iter().collect())
}

fn impl_block(item: &TokenStream) -> Result<ItemImpl> {
    let Item::Impl(block) = syn::parse2(item.clone())? else {
        let message = "`#[jobs]` goes on an actor's `impl` block, where it makes a job of each \
                       `pub` method that takes `&self` or `&mut self`";
        return Err(Error::new(Span::call_site(), message));
    };
    Ok(block)
}

fn jobs(block: &ItemImpl) -> impl Iterator<Item = &ImplItemFn> {
    block.items.iter().filter_map(|item| match item {
        ImplItem::Fn(function) if function.attrs.iter().any(kind::is_job_attribute) => {
            Some(function)
        }
        ImplItem::Fn(function) if !matches!(function.vis, Visibility::Inherited) => {
            function.sig.receiver().and(Some(function))
        }
        _ => None,
    })
}

/// Only this macro knows `#[job(..)]`.
fn without_job_attributes(mut block: ItemImpl) -> ItemImpl {
    for item in &mut block.items {
        if let ImplItem::Fn(function) = item {
            function.attrs.retain(|attr| !kind::is_job_attribute(attr));
        }
    }
    block
}

fn handle_impl(options: TokenStream, block: &ItemImpl) -> Result<TokenStream> {
    let actor = Target { path: actor_path(block)?, generics: &block.generics };
    let (mut given, mut is_remote) = (None, false);
    GRAMMAR.read([options], |entry| {
        if entry.key == "remote" {
            is_remote = true;
        } else {
            given = Some(entry.value("the handle's type, without quotes")?);
        }
        Ok(())
    })?;
    let handle = handle_path(given, &actor.path);

    let methods = jobs(block).map(|job| method::expand(job, &actor));
    let stubs = block.items.iter().filter_map(|item| match item {
        ImplItem::Fn(function) => kind::unmarked_stub(&function.attrs, &function.sig),
        _ => None,
    });
    let attrs = attributes::carry_over(&block.attrs, &actor.path);
    let mut generics = block.generics.clone();
    if !generics.params.is_empty() {
        generics.make_where_clause().predicates.push(parse_quote!(Self: 'static));
    }
    let (impl_generics, _, where_clause) = generics.split_for_impl();

    let remote = is_remote.then(|| remote::expand(jobs(block), &actor, &handle, &attrs));

    // Here `Self` means the actor, as it does in all that is copied from the user.
    let output = quote! {
        #attrs
        impl #impl_generics #handle #where_clause {
            #(#methods)*
            #(#stubs)*
        }
        #remote
    };
    Ok(replace_self(output, &actor.path.to_token_stream()))
}

fn actor_path(block: &ItemImpl) -> Result<Path> {
    if let Some((name, _)) = &block.trait_ {
        let message = "`#[jobs]` cannot go on a trait's impl. That of an `#[interface]` needs no \
                       attribute; for another trait, call its methods from a plain `impl` block";
        return Err(Error::new_spanned(name, message));
    }
    match peel(&block.self_ty) {
        Type::Path(ty) if ty.qself.is_none() => {
            let mut path = ty.path.clone();
            ElidedToStatic.visit_path_mut(&mut path);
            Ok(path)
        }
        other => Err(Error::new_spanned(other, "expected a type that has `#[derive(Actor)]`")),
    }
}

/// An inherent impl cannot be for `<A as Actor>::Handle`, so the handle has to be named. By default
/// its path is the actor's path with the handle's name.
fn handle_path(given: Option<Path>, actor: &Path) -> Path {
    let is_given = given.is_some();
    let mut handle = given.unwrap_or_else(|| actor.clone());
    if let (Some(last), Some(actor)) = (handle.segments.last_mut(), actor.segments.last()) {
        if !is_given {
            last.ident = handle_name(&actor.ident);
        }
        if last.arguments.is_none() {
            last.arguments = actor.arguments.clone();
        }
    }
    handle
}

/// Of the types that `impl Stack<&str>` covers, only `Stack<&'static str>` can be an actor.
struct ElidedToStatic;

impl VisitMut for ElidedToStatic {
    fn visit_type_reference_mut(&mut self, ty: &mut TypeReference) {
        ty.lifetime.get_or_insert_with(|| parse_quote!('static));
        visit_mut::visit_type_reference_mut(self, ty);
    }

    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        if lifetime.ident == "_" {
            *lifetime = parse_quote!('static);
        }
    }

    fn visit_type_fn_ptr_mut(&mut self, _: &mut syn::TypeFnPtr) {}

    fn visit_parenthesized_generic_arguments_mut(
        &mut self,
        _: &mut syn::ParenthesizedGenericArguments,
    ) {
    }
}
