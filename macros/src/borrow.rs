//! Finding borrows in what has to move to another task.

use proc_macro2::TokenStream;
use quote::ToTokens;
use syn::visit::{self, Visit};
use syn::{
    BoundLifetimes, Error, Generics, Lifetime, ParenthesizedGenericArguments, Result, Type,
    TypeFnPtr, TypeReference,
};

use crate::syntax::peel;

/// Fails at the first part of `ty` that borrows for less than `'static`. `rule` says why it may
/// not.
pub(crate) fn reject_in_type(ty: &Type, rule: &str) -> Result<()> {
    let mut search = Search::default();
    search.visit_type(ty);
    search.found.map_or(Ok(()), |(tokens, advice)| {
        Err(Error::new_spanned(tokens, format!("{rule}; {advice}")))
    })
}

/// Fails at the first lifetime parameter of a deriving type. `what` is "an actor", or the like.
pub(crate) fn reject_in_generics(generics: &Generics, what: &str) -> Result<()> {
    generics.lifetimes().next().map_or(Ok(()), |param| {
        let lifetime = &param.lifetime;
        let message = format!(
            "{what} cannot borrow; remove `{lifetime}` and own the data, or share it in an `Arc`"
        );
        Err(Error::new_spanned(lifetime, message))
    })
}

#[derive(Default)]
struct Search<'a> {
    /// The lifetimes that a `for<'a>` has introduced.
    bound: Vec<&'a Lifetime>,
    /// The borrow, and what to write instead.
    found: Option<(TokenStream, &'static str)>,
}

impl Search<'_> {
    fn is_borrow(&self, lifetime: &Lifetime) -> bool {
        lifetime.ident != "static" && !self.bound.contains(&lifetime)
    }
}

impl<'a> Visit<'a> for Search<'a> {
    fn visit_type_reference(&mut self, ty: &'a TypeReference) {
        if ty.lifetime.as_ref().is_none_or(|lifetime| self.is_borrow(lifetime)) {
            self.found.get_or_insert_with(|| (ty.to_token_stream(), advice(&ty.elem)));
        }
        visit::visit_type_reference(self, ty);
    }

    fn visit_lifetime(&mut self, lifetime: &'a Lifetime) {
        if self.is_borrow(lifetime) {
            self.found
                .get_or_insert((lifetime.to_token_stream(), "write `'static`, or own the data"));
        }
    }

    fn visit_bound_lifetimes(&mut self, binder: &'a BoundLifetimes) {
        self.bound.extend(binder.lifetimes.iter().filter_map(|param| match param {
            syn::GenericParam::Lifetime(param) => Some(&param.lifetime),
            _ => None,
        }));
    }

    // A function pointer that takes a reference does not hold a reference.
    fn visit_type_fn_ptr(&mut self, _: &'a TypeFnPtr) {}

    fn visit_parenthesized_generic_arguments(&mut self, _: &'a ParenthesizedGenericArguments) {}
}

fn advice(referent: &Type) -> &'static str {
    match peel(referent) {
        Type::Path(ty) if ty.path.is_ident("str") => "write `String`, or `&'static str`",
        Type::Path(ty) if ty.path.is_ident("Path") => "write `PathBuf`",
        Type::Slice(_) => "write `Vec<_>`, or `Arc<[_]>` to share it",
        Type::TraitObject(_) => "write `Box<dyn _ + Send>`",
        _ => "remove the `&`, or share the value in an `Arc`",
    }
}
