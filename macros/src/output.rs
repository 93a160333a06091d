//! Registering a job's output type, so that an `Err` which nobody receives can be reported.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{Block, Stmt, parse_quote};

/// A statement that registers the `'static` type `output`. It compiles to nothing unless that type
/// is a `Result`.
pub(crate) fn register(output: impl ToTokens) -> TokenStream {
    quote! {{
        use ::workhive::__private::Register as _;
        (&&&&&&::workhive::__private::OutputType::<#output>(::core::marker::PhantomData))
            .register_output();
    };}
}

/// Makes `statement` the first to run in `body`. A body that has items moves into a block of its
/// own, since those items could shadow the names in `statement`.
pub(crate) fn run_first(body: &mut Block, statement: Stmt) {
    if body.stmts.iter().any(|stmt| matches!(stmt, Stmt::Item(_))) {
        body.stmts = vec![Stmt::Expr(parse_quote!(#body), None)];
    }
    body.stmts.insert(0, statement);
}
