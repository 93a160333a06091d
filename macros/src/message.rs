//! `#[derive(Message)]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{DeriveInput, parse_quote};

use crate::options::Grammar;
use crate::syntax::{at, error_type};
use crate::{borrow, output};

const GRAMMAR: Grammar = Grammar { attribute: "message", examples: &["reply = Type"] };

pub(crate) fn expand(input: &DeriveInput) -> TokenStream {
    let mut reply = quote!(());
    let read = GRAMMAR.read_derive(input, |entry| {
        reply = entry.owned_type("a reply cannot borrow, since it leaves the actor")?;
        Ok(())
    });
    let mut generics = input.generics.clone();
    if let Err(error) = borrow::reject_in_generics(&generics, "a message").and(read) {
        reply = error_type(error);
    }

    if !generics.params.is_empty() {
        let predicates = &mut generics.make_where_clause().predicates;
        predicates.push(parse_quote!(Self: ::core::marker::Send + 'static));
        predicates.push(parse_quote!(#reply: ::core::marker::Send + 'static));
    }
    let register = output::register(quote!(<Self as ::workhive::Message>::Reply));
    let name = &input.ident;
    let (impl_generics, type_generics, where_clause) = generics.split_for_impl();
    quote_spanned! {at(name.span())=>
        #[automatically_derived]
        impl #impl_generics ::workhive::Message for #name #type_generics #where_clause {
            type Reply = #reply;

            #[inline]
            fn __register_reply() {
                #register
            }
        }
    }
}
