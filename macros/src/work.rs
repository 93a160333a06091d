//! `#[derive(Work)]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::visit::Visit;
use syn::{DeriveInput, Error, LitStr, Result, Type, TypeReference};

use crate::borrow;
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
            id = checked_id(&entry.value("a string literal")?, "a kind of work")?;
        } else {
            let ty: Type = entry.value("a type, without quotes")?;
            check_output(&ty)?;
            output = quote!(#ty);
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
            const KIND: &'static ::core::primitive::str = #id;
            type Output = #output;
        }
    }
}

/// An output is read back from the store, so not even a `'static` reference will do.
fn check_output(ty: &Type) -> Result<()> {
    struct FirstReference<'a>(Option<&'a TypeReference>);

    impl<'a> Visit<'a> for FirstReference<'a> {
        fn visit_type_reference(&mut self, reference: &'a TypeReference) {
            self.0.get_or_insert(reference);
        }
    }

    let (rule, mut first) = ("an output cannot borrow, since it is stored", FirstReference(None));
    first.visit_type(ty);
    match first.0 {
        Some(reference) => Err(Error::new_spanned(
            reference,
            format!("{rule}; write an owned type, such as `String` or `Vec<_>`"),
        )),
        None => borrow::reject_in_type(ty, rule),
    }
}

/// A name that is stored, and so must outlive a renaming of its type. `what` says whose it is.
pub(crate) fn checked_id(literal: &LitStr, what: &str) -> Result<String> {
    let id = literal.value();
    let is_allowed = |c: &char| c.is_ascii_alphanumeric() || "._-:/".contains(*c);
    let problem = match id.chars().find(|c| !is_allowed(c)) {
        Some(c) => format!("contains {c:?}"),
        None if id.is_empty() => "is empty".to_owned(),
        None if id.len() > MAX_ID_LEN => format!("is {} bytes long", id.len()),
        None => return Ok(id),
    };
    let rule = format!("write 1 to {MAX_ID_LEN} ASCII letters, digits and `. _ - : /`");
    Err(Error::new(literal.span(), format!("this name for {what} {problem}; {rule}")))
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
                const KIND: &'static ::core::primitive::str = "billing.send-invoice";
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
    fn a_kind_has_1_to_128_letters_digits_and_five_marks() {
        for (kind, is_valid) in include!("work_kinds.in") {
            assert_eq!(accepts(kind), is_valid, "{kind:?}");
        }
    }
}
