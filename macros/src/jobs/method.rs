//! The handle's method for one job: a single `call` or `call_async`.

use std::mem::take;

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Error, FnArg, GenericArgument, GenericParam, Generics, Ident, ImplItemFn, Pat, PathArguments,
    ReturnType, Signature, Token, Type, Visibility, parse_quote,
};

use super::check::{self, Access};
use super::kind::{Kind, takes_access};
use super::variants::{self, Variant};
use super::{Target, attributes, unread};
use crate::syntax::{at, error_type, generated, local, mentions, peel};

/// The attributes of a handle's method for `function`.
pub(super) fn handle_attributes(function: &ImplItemFn, actor: &Target<'_>) -> TokenStream {
    let mut attrs = attributes::carry_over(&function.attrs, &actor.path);
    if mentions(&attrs, &["deprecated"]) {
        attrs.extend(quote!(#[allow(deprecated)]));
    }
    if !mentions(&attrs, &["doc"]) {
        let doc = format!("Addresses the job `{}` to the actor.", function.sig.ident.unraw());
        attrs.extend(quote!(#[doc = #doc]));
    }
    attrs
}

pub(super) fn visibility(function: &ImplItemFn) -> Visibility {
    let mut vis = function.vis.clone();
    match &mut vis {
        Visibility::Public(token) => token.span = at(token.span),
        Visibility::Restricted(vis) => vis.pub_token.span = at(vis.pub_token.span),
        Visibility::Inherited => {}
    }
    vis
}

pub(super) fn expand(function: &ImplItemFn, actor: &Target<'_>) -> TokenStream {
    let (attrs, vis) = (handle_attributes(function, actor), visibility(function));
    let methods = variants::of(&function.sig).into_iter().map(|Variant { cfg, sig }| {
        let checked = Kind::of(&function.attrs, &function.sig)
            .and_then(|kind| Ok((kind, check::signature(&sig)?)));
        let method = match checked {
            Ok((kind, access)) => Job::new(&sig).method(&kind, access, actor),
            Err(error) => error_stub(&sig, error),
        };
        quote!(#cfg #attrs #[inline] #vis #method)
    });
    methods.collect()
}

/// A stub for a method that cannot be a job. Its return type raises the error, so that its callers
/// raise no errors of their own.
fn error_stub(sig: &Signature, error: Error) -> TokenStream {
    let Job { name, generics, types, .. } = Job::new(sig);
    let (error, where_clause) = (error_type(error), &generics.where_clause);
    quote!(fn #name #generics(&self, #(_: #types),*) -> #error #where_clause { loop {} })
}

pub(super) struct Job<'a> {
    pub(super) sig: &'a Signature,
    pub(super) name: Ident,
    /// The method's generics, plus a parameter for each `impl Trait`, which the type of a `Call`
    /// has to name.
    pub(super) generics: Generics,
    pub(super) names: Vec<Ident>,
    pub(super) types: Vec<Type>,
    pub(super) output: Type,
}

impl<'a> Job<'a> {
    pub(super) fn new(sig: &'a Signature) -> Self {
        let mut generics = sig.generics.clone();
        let (mut names, mut types) = (Vec::new(), Vec::new());
        for input in sig.inputs.iter().skip(takes_access(sig).into()) {
            let FnArg::Typed(argument) = input else { continue };
            names.push(match &*argument.pat {
                Pat::Ident(pattern) => generated(&pattern.ident),
                other => local(&format!("arg{}", names.len()), other.span()),
            });
            let mut ty = (*argument.ty).clone();
            NameImplTraits(&mut generics).visit_type_mut(&mut ty);
            types.push(ty);
        }
        let output = match &sig.output {
            ReturnType::Default => parse_quote!(()),
            ReturnType::Type(_, ty) if matches!(peel(ty), Type::Never(_)) => {
                parse_quote!(::core::convert::Infallible)
            }
            ReturnType::Type(_, ty) => (**ty).clone(),
        };
        Self { sig, name: generated(&sig.ident), generics, names, types, output }
    }

    fn method(mut self, kind: &Kind, access: Access, actor: &Target<'_>) -> TokenStream {
        let sends_actor = kind.concurrent.is_none() && !kind.local;
        self.add_bounds(Some(access).filter(|_| sends_actor), actor);
        let Self { sig, name, generics, names, types, output } = &self;
        let span = name.span();
        let (input, input_type) = (bundle(names, span), bundle(types, span));

        let state = local("__state", span);
        let params = params(&sig.generics);
        let run = quote_spanned!(span=> <Self>::#name::<#(#params),*>(#state, #(#names),*));
        let run = unread::register_before(run, sig, actor.generics);
        // The types are spelled out so that the error for a type that is not `Send` points at the
        // user's code.
        let (mut limit, mut checks, mut job_type) = (None, TokenStream::new(), quote!(Job));
        if kind.local {
            checks = quote_spanned!(span=> ::workhive::__private::actor_on_a_thread::<<Self as ::workhive::Actor>::Host>(););
        }
        let (send, job) = if let Some(most) = &kind.concurrent {
            (limit, job_type) = (Some(quote!(#most,)), quote!(ConcurrentJob));
            checks.extend(quote!(
                struct __Limit;
            ));
            let (send, run) = if kind.local {
                (quote_spanned!(span=> __call_concurrent_local), run)
            } else {
                (
                    quote_spanned!(span=> __call_concurrent),
                    quote_spanned!(span=> ::workhive::__private::job_future(#run)),
                )
            };
            let job = quote_spanned!(span=> |#state, #input| #run);
            (quote_spanned!(span=> #send::<__Limit, #input_type, #output, _, _>), job)
        } else if kind.local {
            let job = quote_spanned!(span=> async |#state, #input| #run.await);
            (quote_spanned!(span=> call_local::<#input_type, #output, _>), job)
        } else if sig.asyncness.is_some() {
            let run = quote_spanned!(span=> ::workhive::__private::job_future(#run).await);
            let job = quote_spanned!(span=> async |#state, #input| #run);
            (quote_spanned!(span=> call_async::<#input_type, #output, _>), job)
        } else {
            let job = quote_spanned!(span=> |#state, #input| #run);
            (quote_spanned!(span=> call::<#input_type, #output>), job)
        };
        let receiver = Token![self](span);
        let mut call = quote_spanned! {span=>
            ::workhive::Worker::<Self>::#send(#receiver, #limit #input, #job)
        };
        let mut route = quote!(::workhive::#job_type<Self, #input_type, #output>);
        if deferred_output(output).is_some() {
            call = quote_spanned!(span=> ::workhive::Call::deferred(#call));
            route = quote!(::workhive::Deferred<#route>);
        }

        let where_clause = &generics.where_clause;
        quote_spanned! {span=>
            fn #name #generics(&#receiver, #(#names: #types),*) -> ::workhive::Call<'_, #route>
            #where_clause
            {
                #checks
                #call
            }
        }
    }

    /// Adds the bounds that sending needs to the generic types, so that the user's impl need not
    /// have them. `access` is `None` if the job's future need not be `Send`, or borrows no actor.
    fn add_bounds(&mut self, access: Option<Access>, actor: &Target<'_>) {
        let this = Ident::new("Self", Span::call_site());
        let mut generic = params(actor.generics);
        let is_actor_generic = !generic.is_empty();
        generic.extend(is_actor_generic.then_some(&this));
        generic.extend(params(&self.generics));

        let mut bounds = Vec::new();
        let output = deferred_output(&self.output).unwrap_or(&self.output);
        let sent = self.types.iter().chain([output]).filter(|ty| mentions(ty, &generic));
        bounds.extend(sent.map(|ty| quote!(#ty: ::core::marker::Send)));
        if let Some(access) = access.filter(|_| is_actor_generic && self.sig.asyncness.is_some()) {
            bounds.push(match access {
                Access::Shared => quote!(Self: ::core::marker::Send + ::core::marker::Sync),
                Access::Exclusive => quote!(Self: ::core::marker::Send),
            });
        }
        // A parameter's own bounds join ours, or clippy would find them in two places.
        for param in self.generics.type_params_mut() {
            let (name, own) = (&param.ident, take(&mut param.bounds).into_iter());
            bounds.push(quote!(#name: #(#own +)* 'static));
        }
        for bound in bounds {
            self.generics.make_where_clause().predicates.push(parse_quote!(#bound));
        }
    }
}

/// The names of the type and const parameters.
pub(super) fn params(generics: &Generics) -> Vec<&Ident> {
    let names = generics.params.iter().filter_map(|param| match param {
        GenericParam::Type(param) => Some(&param.ident),
        GenericParam::Const(param) => Some(&param.ident),
        GenericParam::Lifetime(_) => None,
    });
    names.collect()
}

/// A job's input: a single item as it is, and any other number of items as a tuple.
pub(super) fn bundle(items: &[impl ToTokens], span: Span) -> TokenStream {
    match items {
        [only] => only.to_token_stream(),
        _ => quote_spanned!(span=> (#(#items),*)),
    }
}

/// The `T` of `Reply<T>` or `workhive::Reply<T>`. Any other path is taken for another type.
pub(super) fn deferred_output(output: &Type) -> Option<&Type> {
    let Type::Path(ty) = peel(output) else { return None };
    let segments: Vec<_> = ty.path.segments.iter().collect();
    let reply = match segments[..] {
        [reply] => reply,
        [root, reply] if root.ident == "workhive" => reply,
        _ => return None,
    };
    let PathArguments::AngleBracketed(arguments) = &reply.arguments else { return None };
    match arguments.args.iter().collect::<Vec<_>>()[..] {
        [GenericArgument::Type(output)] if reply.ident == "Reply" => Some(output),
        _ => None,
    }
}

/// Turns each `impl Trait` into a new type parameter.
struct NameImplTraits<'a>(&'a mut Generics);

impl VisitMut for NameImplTraits<'_> {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        visit_mut::visit_type_mut(self, ty);
        if let Type::ImplTrait(opaque) = ty {
            let (name, bounds) = (format_ident!("__Arg{}", self.0.params.len()), &opaque.bounds);
            self.0.params.push(parse_quote!(#name: #bounds));
            *ty = parse_quote!(#name);
        }
    }
}
