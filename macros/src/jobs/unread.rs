//! Where a job registers its output type, for the report of an `Err` that nobody receives.
//!
//! A feed calls a method without the handle, so the method's own body registers the type. A `const
//! fn` cannot do that, and a generic type is known to be `'static` only on the handle. In those two
//! cases the handle's job registers the type instead.

use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::visit::Visit;
use syn::{
    Generics, Ident, ImplItem, ItemImpl, Macro, ReturnType, Signature, Type, TypeImplTrait,
    parse_quote,
};

use super::kind::is_job_attribute;
use super::method::{deferred_output, params};
use crate::syntax::{mentions, peel};
use crate::{borrow, output};

/// The user's block, with a registration at the start of each method that can make its own.
pub(super) fn register_in_bodies(block: &ItemImpl) -> ItemImpl {
    let mut block = block.clone();
    for item in &mut block.items {
        if let ImplItem::Fn(function) = item
            && (function.sig.receiver().is_some() || function.attrs.iter().any(is_job_attribute))
            && let Some(ty) = possible_result(&function.sig)
            && body_can_register(&function.sig, ty, &block.generics)
        {
            let statement = output::register(ty);
            output::run_first(&mut function.block, parse_quote!(#statement));
        }
    }
    block
}

/// The handle's expression `run`, after a registration if the method's body cannot make one.
pub(super) fn register_before(run: TokenStream, sig: &Signature, actor: &Generics) -> TokenStream {
    match possible_result(sig).filter(|ty| !body_can_register(sig, ty, actor)) {
        Some(ty) => {
            let statement = output::register(ty);
            quote!({ #statement #run })
        }
        None => run,
    }
}

/// The type that the method's caller gets, unless its spelling rules out a `Result`.
pub(super) fn possible_result(sig: &Signature) -> Option<&Type> {
    let ReturnType::Type(_, ty) = &sig.output else { return None };
    let ty = deferred_output(ty).unwrap_or(ty);
    matches!(peel(ty), Type::Path(_) | Type::Macro(_)).then_some(ty)
}

fn body_can_register(sig: &Signature, output: &Type, actor: &Generics) -> bool {
    let this = Ident::new("Self", Span::call_site());
    let generic = [params(actor), params(&sig.generics), vec![&this]].concat();
    let mut hidden = HiddenType(false);
    hidden.visit_type(output);
    sig.constness.is_none()
        && !hidden.0
        && !mentions(output, &generic)
        && borrow::reject_in_type(output, "").is_ok()
}

/// Finds an `impl Trait` or a macro, either of which may stand for a type that is not `'static`.
struct HiddenType(bool);

impl Visit<'_> for HiddenType {
    fn visit_type_impl_trait(&mut self, _: &TypeImplTrait) {
        self.0 = true;
    }

    fn visit_macro(&mut self, _: &Macro) {
        self.0 = true;
    }
}
