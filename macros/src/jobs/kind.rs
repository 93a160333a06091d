//! `#[job(..)]`: whether a method is a concurrent job, a local one, or both.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{Attribute, Error, Expr, FnArg, Meta, Result, Signature, Type};

use crate::options::{Grammar, is_zero};
use crate::syntax::{generated, peel};

const GRAMMAR: Grammar = Grammar { attribute: "job", examples: &["concurrent = 64", "local"] };

#[derive(Default)]
pub(super) struct Kind {
    /// The limit of a concurrent job.
    pub(super) concurrent: Option<Expr>,
    /// Its future need not be `Send`.
    pub(super) local: bool,
}

pub(super) fn is_job_attribute(attr: &Attribute) -> bool {
    attr.path().is_ident(GRAMMAR.attribute)
}

impl Kind {
    /// Reads the method's `#[job(..)]`, and checks that the method suits it.
    pub(super) fn of(attrs: &[Attribute], sig: &Signature) -> Result<Self> {
        let mut kind = Self::default();
        let attrs: Vec<_> = attrs.iter().filter(|attr| is_job_attribute(attr)).collect();
        let Some(first) = attrs.first() else { return Ok(kind) };
        let lists = attrs.iter().map(|attr| match &attr.meta {
            Meta::List(list) if !list.tokens.is_empty() => Ok(list.tokens.clone()),
            other => Err(Error::new_spanned(other, "expected `#[job(concurrent = 64)]` or `#[job(local)]`; an ordinary job needs no attribute")),
        });
        GRAMMAR.read(lists.collect::<Result<Vec<_>>>()?, |entry| {
            if entry.key == "local" {
                kind.local = true;
                return Ok(());
            }
            let limit = entry.value("a number of jobs")?;
            if is_zero(&limit) {
                return Err(Error::new_spanned(
                    limit,
                    "with a limit of 0 no job could begin; write 1 or more",
                ));
            }
            kind.concurrent = Some(limit);
            Ok(())
        })?;

        let fail = |at: &dyn quote::ToTokens, message| Err(Error::new_spanned(at, message));
        if sig.asyncness.is_none() {
            return fail(
                &first.meta,
                "only an `async fn` can be concurrent or local; make the method async, or remove the attribute",
            );
        }
        match (sig.receiver(), &kind.concurrent) {
            (Some(receiver), Some(_)) => fail(
                receiver,
                "a concurrent job cannot borrow its actor across an await; take `this: Access<Self>` instead, and use `this.with(..)`",
            ),
            (None, Some(_)) if !takes_access(sig) => {
                fail(&sig.ident, "the first parameter of a concurrent job is `this: Access<Self>`")
            }
            (None, None) => fail(
                &sig.ident,
                "a local job takes `&self` or `&mut self`, unless it is also `concurrent`",
            ),
            _ => Ok(kind),
        }
    }
}

/// For a function that looks like a concurrent job and lacks the attribute: a method of the handle
/// whose use is an error that says so. The function itself is no error, since it may be a helper.
pub(super) fn unmarked_stub(attrs: &[Attribute], sig: &Signature) -> Option<TokenStream> {
    let is_unmarked =
        sig.asyncness.is_some() && takes_access(sig) && !attrs.iter().any(is_job_attribute);
    let conditions = attrs.iter().filter(|attr| attr.path().is_ident("cfg"));
    let arguments = sig.inputs.iter().skip(1).map(|_| quote!(_: impl ::core::marker::Sized));
    let name = generated(&sig.ident);
    is_unmarked.then(|| {
        quote! {
            #(#conditions)*
            #[doc(hidden)]
            pub fn #name<'h>(&'h self, #(#arguments),*) -> ::workhive::Call<'h, ::workhive::Job<(), (), ()>>
            where
                &'h (): ::workhive::__private::MarkedAsAJob,
            {
                ::core::unreachable!()
            }
        }
    })
}

/// Whether the first parameter is an `Access`, which stands in for the receiver.
pub(super) fn takes_access(sig: &Signature) -> bool {
    let Some(FnArg::Typed(first)) = sig.inputs.first() else { return false };
    matches!(peel(&first.ty), Type::Path(ty) if ty.path.segments.last().is_some_and(|last| last.ident == "Access"))
}
