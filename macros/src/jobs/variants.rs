//! `#[cfg]` on parameters.
//!
//! An element of a tuple type or a turbofish cannot be conditional, so a method with such a
//! parameter is written twice: once with it and once without, under opposite conditions.

use std::mem::take;

use proc_macro2::TokenStream;
use quote::quote;
use syn::punctuated::Punctuated;
use syn::{Attribute, FnArg, GenericParam, Signature, Token};

/// A signature with no conditional parameter, and the `#[cfg]` attributes under which it holds.
pub(super) struct Variant {
    pub(super) cfg: TokenStream,
    pub(super) sig: Signature,
}

pub(super) fn of(sig: &Signature) -> Vec<Variant> {
    let mut settled = Vec::new();
    let mut open = vec![Variant { cfg: TokenStream::new(), sig: sig.clone() }];
    while let Some(Variant { cfg, mut sig }) = open.pop() {
        let mut without = sig.clone();
        let condition = split(&mut sig.inputs, &mut without.inputs, argument_attrs)
            .or_else(|| split(&mut sig.generics.params, &mut without.generics.params, param_attrs));
        if let Some(condition) = condition {
            open.push(Variant { cfg: quote!(#cfg #[cfg(not(#condition))]), sig: without });
            open.push(Variant { cfg: quote!(#cfg #[cfg(#condition)]), sig });
        } else {
            settled.push(Variant { cfg, sig });
        }
    }
    settled
}

/// Makes the first conditional parameter unconditional in `with`, removes it from `without`, and
/// gives its condition.
fn split<P>(
    with: &mut Punctuated<P, Token![,]>,
    without: &mut Punctuated<P, Token![,]>,
    attrs: fn(&mut P) -> &mut Vec<Attribute>,
) -> Option<TokenStream> {
    let (index, condition) = with.iter_mut().enumerate().find_map(|(index, param)| {
        let cfg = attrs(param).extract_if(.., |attr| attr.path().is_ident("cfg")).next()?;
        Some((index, cfg.meta.require_list().ok()?.tokens.clone()))
    })?;
    let kept = take(without).into_iter().enumerate().filter(|(at, _)| *at != index);
    *without = kept.map(|(_, param)| param).collect();
    Some(condition)
}

fn argument_attrs(argument: &mut FnArg) -> &mut Vec<Attribute> {
    match argument {
        FnArg::Receiver(receiver) => &mut receiver.attrs,
        FnArg::Typed(typed) => &mut typed.attrs,
    }
}

fn param_attrs(param: &mut GenericParam) -> &mut Vec<Attribute> {
    match param {
        GenericParam::Lifetime(param) => &mut param.attrs,
        GenericParam::Type(param) => &mut param.attrs,
        GenericParam::Const(param) => &mut param.attrs,
    }
}
