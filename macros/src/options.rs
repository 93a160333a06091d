//! The `key = value` lists in attributes, and the errors that they have in common.

use std::fmt::Display;

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream, Parser};
use syn::{Attribute, DeriveInput, Error, Expr, ExprLit, Ident, Lit, Meta, Result, Token, Type};

use crate::borrow;
use crate::syntax::{fields, variants};

/// An attribute, and the options that it takes.
pub(crate) struct Grammar {
    pub(crate) attribute: &'static str,
    /// An example of each option, as a user would write it.
    pub(crate) examples: &'static [&'static str],
}

/// One known option, read as far as its key.
pub(crate) struct Entry<'a> {
    pub(crate) key: Ident,
    example: &'static str,
    input: ParseStream<'a>,
}

impl Grammar {
    /// Gives `each` the options of a derive, which may be spread over several attributes.
    pub(crate) fn read_derive(
        &self,
        input: &DeriveInput,
        each: impl FnMut(&Entry<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut shape = Ok(());
        let mut lists = Vec::new();
        for attr in input.attrs.iter().filter(|attr| self.owns(attr)) {
            if let Meta::List(list) = &attr.meta {
                lists.push(list.tokens.clone());
            } else {
                let (name, example) = (self.attribute, self.examples[0]);
                let message = format!("expected options in parentheses: `#[{name}({example})]`");
                shape = shape.and(Err(Error::new_spanned(&attr.meta, message)));
            }
        }
        shape.and(self.read(lists, each)).and(self.reject_on_members(input))
    }

    /// Gives `each` the options in `lists`. It reads on after an error, and returns the first.
    pub(crate) fn read(
        &self,
        lists: impl IntoIterator<Item = TokenStream>,
        mut each: impl FnMut(&Entry<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut seen = Vec::new();
        let mut errors = Vec::new();
        for list in lists {
            let parser = |input: ParseStream<'_>| {
                while !input.is_empty() {
                    let read = self.entry(input, &mut seen).and_then(|entry| {
                        each(&entry)?;
                        entry.end()
                    });
                    errors.extend(read.err());
                    while !input.is_empty() && input.parse::<Option<Token![,]>>()?.is_none() {
                        input.parse::<TokenTree>()?;
                    }
                }
                Ok(())
            };
            let parsed = parser.parse2(list);
            errors.extend(parsed.err());
        }
        errors.into_iter().next().map_or(Ok(()), Err)
    }

    fn entry<'a>(&self, input: ParseStream<'a>, seen: &mut Vec<Ident>) -> Result<Entry<'a>> {
        let expected = |span, problem: &str| {
            let (name, all) = (self.attribute, self.examples.join("`, `"));
            Error::new(span, format!("{problem}; `#[{name}(..)]` takes `{all}`"))
        };
        let key = Ident::parse_any(input).map_err(|e| expected(e.span(), "expected an option"))?;
        let has_key = |example: &&&str| example.split(' ').next().is_some_and(|it| key == it);
        let Some(example) = self.examples.iter().find(has_key) else {
            return Err(expected(key.span(), &format!("unknown option `{key}`")));
        };
        if seen.contains(&key) {
            return Err(Error::new(key.span(), format!("`{key}` is given twice; remove one")));
        }
        seen.push(key.clone());
        Ok(Entry { key, example, input })
    }

    fn owns(&self, attr: &Attribute) -> bool {
        attr.path().is_ident(self.attribute)
    }

    fn reject_on_members(&self, input: &DeriveInput) -> Result<()> {
        let on_variants = variants(input).into_iter().flat_map(|it| &it.attrs);
        let on_fields = fields(input).into_iter().flat_map(|it| &it.attrs);
        on_variants.chain(on_fields).find(|attr| self.owns(attr)).map_or(Ok(()), |attr| {
            let (name, ty) = (self.attribute, &input.ident);
            let message = format!("`#[{name}(..)]` applies to the whole type; put it on `{ty}`");
            Err(Error::new_spanned(attr, message))
        })
    }
}

impl Entry<'_> {
    /// Reads `= value`, where `what` says in words what a `T` is.
    pub(crate) fn value<T: Parse>(&self, what: &str) -> Result<T> {
        if self.input.parse::<Option<Token![=]>>()?.is_none() || self.input.is_empty() {
            return Err(self.error(&self.key, format_args!("`{}` needs a value", self.key)));
        }
        let start = self.input.span();
        self.input.parse().map_err(|_| {
            Error::new(start, format!("`{}` takes {what}; write `{}`", self.key, self.example))
        })
    }

    /// Reads `= Type`, for a type that may not borrow. `rule` says why.
    pub(crate) fn owned_type(&self, rule: &str) -> Result<TokenStream> {
        let ty: Type = self.value("a type, without quotes")?;
        borrow::reject_in_type(&ty, rule)?;
        Ok(ty.into_token_stream())
    }

    /// An error at `tokens` whose message ends with a correct example of the option.
    pub(crate) fn error(&self, tokens: impl ToTokens, problem: impl Display) -> Error {
        Error::new_spanned(tokens, format!("{problem}; write `{}`", self.example))
    }

    fn end(&self) -> Result<()> {
        if self.input.is_empty() || self.input.peek(Token![,]) {
            Ok(())
        } else if self.key == self.example {
            Err(self.error(&self.key, format_args!("`{}` takes no value", self.key)))
        } else {
            Err(self
                .input
                .error(format_args!("expected a comma after the value of `{}`", self.key)))
        }
    }
}

/// Whether the expression is the literal 0.
pub(crate) fn is_zero(expr: &Expr) -> bool {
    match expr {
        Expr::Lit(ExprLit { lit: Lit::Int(int), .. }) => int.base10_digits() == "0",
        Expr::Group(group) => is_zero(&group.expr),
        Expr::Paren(paren) => is_zero(&paren.expr),
        _ => false,
    }
}
