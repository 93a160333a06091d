//! `#[derive(Work)]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{DeriveInput, Error, LitStr, Result};

use crate::options::Grammar;
use crate::syntax::{at, error_type};

const GRAMMAR: Grammar =
    Grammar { attribute: "work", examples: &[r#"id = "billing.send-invoice""#, "output = Type"] };

const MAX_ID_LEN: usize = 128;

pub(crate) fn expand(input: &DeriveInput) -> TokenStream {
    let name = &input.ident;
    if let Some(param) = input.generics.params.first() {
        let message = "work cannot be generic, since all its instances would share one id; \
                       derive `Work` on a concrete type for each";
        return Error::new_spanned(param, message).into_compile_error();
    }

    let mut id = String::new();
    let mut output = quote!(());
    let read = GRAMMAR.read_derive(input, |entry| {
        if entry.key == "id" {
            id = checked_id(&entry.value("a string literal")?)?;
        } else {
            output = entry.owned_type("an output cannot borrow, since it is stored")?;
        }
        Ok(())
    });
    if let Err(error) = read {
        output = error_type(error);
    } else if id.is_empty() {
        let message = "work needs an id to be stored under, which outlasts a rename of its type; \
                       add `#[work(id = \"billing.send-invoice\")]`";
        output = error_type(Error::new(name.span(), message));
    }

    let where_clause = &input.generics.where_clause;
    quote_spanned! {at(name.span())=>
        #[automatically_derived]
        impl ::workhive::scheduler::Work for #name #where_clause {
            const ID: &'static ::core::primitive::str = #id;
            type Output = #output;
        }
    }
}

fn checked_id(literal: &LitStr) -> Result<String> {
    let id = literal.value();
    let is_allowed = |c: &char| c.is_ascii_alphanumeric() || "._-:/".contains(*c);
    let problem = match id.chars().find(|c| !is_allowed(c)) {
        Some(c) => format!("contains {c:?}"),
        None if id.is_empty() => "is empty".to_owned(),
        None if id.len() > MAX_ID_LEN => format!("is {} bytes long", id.len()),
        None => return Ok(id),
    };
    let rule = format!("write 1 to {MAX_ID_LEN} ASCII letters, digits and `. _ - : /`");
    Err(Error::new(literal.span(), format!("this work id {problem}; {rule}")))
}

#[cfg(test)]
mod tests {
    use syn::parse_quote;

    use super::*;

    fn accepts(id: &str) -> bool {
        let expansion = expand(&parse_quote!(
            #[work(id = #id)]
            struct Sweep;
        ));
        !expansion.to_string().contains("compile_error")
    }

    #[test]
    fn the_impl_has_the_id_and_the_output() {
        let input = parse_quote! {
            #[work(id = "billing.send-invoice", output = Map<u8, Receipt>)]
            struct SendInvoice;
        };
        let expected = quote! {
            #[automatically_derived]
            impl ::workhive::scheduler::Work for SendInvoice {
                const ID: &'static ::core::primitive::str = "billing.send-invoice";
                type Output = Map<u8, Receipt>;
            }
        };
        assert_eq!(expand(&input).to_string(), expected.to_string());
    }

    #[test]
    fn the_output_is_unit_by_default() {
        let expansion = expand(&parse_quote!(
            #[work(id = "sweep")]
            struct Sweep;
        ));
        assert!(expansion.to_string().contains("type Output = () ;"));
    }

    #[test]
    fn an_id_has_1_to_128_bytes() {
        let lengths = [0, 1, 128, 129].map(|len| accepts(&"a".repeat(len)));
        assert_eq!(lengths, [false, true, true, false]);
    }

    #[test]
    fn an_id_has_letters_digits_and_five_marks() {
        assert!(accepts("aZ09._-:/"));
        for id in ["a b", "é", "a\0", "a*", "a\\b", "a\n"] {
            assert!(!accepts(id), "{id:?}");
        }
    }
}
