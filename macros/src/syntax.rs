//! Helpers that inspect and rewrite tokens and types.

use proc_macro2::{Group, Spacing, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{Data, DeriveInput, Error, Field, Ident, Type, Variant};

/// A span for generated code. Errors point at `span`, while lints see a macro's output and so do
/// not repeat what they have said about the user's own code.
pub(crate) fn at(span: Span) -> Span {
    Span::call_site().located_at(span)
}

/// The user's name, as a part of the expansion.
pub(crate) fn generated(ident: &Ident) -> Ident {
    let mut ident = ident.clone();
    ident.set_span(at(ident.span()));
    ident
}

/// The name of a generated local, which cannot clash with one of the user's.
pub(crate) fn local(name: &str, span: Span) -> Ident {
    Ident::new(name, Span::mixed_site().located_at(span))
}

/// The type inside any parentheses, and inside the invisible ones around a `macro_rules!` argument.
pub(crate) fn peel(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => peel(&group.elem),
        Type::Paren(paren) => peel(&paren.elem),
        _ => ty,
    }
}

/// The variants of a deriving type. A struct or a union has none.
pub(crate) fn variants(input: &DeriveInput) -> Vec<&Variant> {
    match &input.data {
        Data::Enum(data) => data.variants.iter().collect(),
        Data::Struct(_) | Data::Union(_) => Vec::new(),
    }
}

/// The fields of a deriving type, or those of all its variants.
pub(crate) fn fields(input: &DeriveInput) -> Vec<&Field> {
    match &input.data {
        Data::Struct(data) => data.fields.iter().collect(),
        Data::Union(data) => data.fields.named.iter().collect(),
        Data::Enum(data) => data.variants.iter().flat_map(|variant| &variant.fields).collect(),
    }
}

/// Whether any of `names` is among the tokens.
pub(crate) fn mentions<N>(tokens: impl ToTokens, names: &[&N]) -> bool
where
    N: ?Sized,
    Ident: PartialEq<N>,
{
    tokens.into_token_stream().into_iter().any(|token| match token {
        TokenTree::Ident(ident) => names.iter().any(|name| ident == **name),
        TokenTree::Group(group) => mentions(group.stream(), names),
        _ => false,
    })
}

/// Spells `Self` as `actor`, for code that moves from an actor to its handle.
pub(crate) fn replace_self(tokens: impl ToTokens, actor: &TokenStream) -> TokenStream {
    let mut output = TokenStream::new();
    let mut tokens = tokens.into_token_stream().into_iter().peekable();
    while let Some(token) = tokens.next() {
        match token {
            TokenTree::Ident(ident) if ident == "Self" => {
                let starts_path = matches!(tokens.peek(), Some(TokenTree::Punct(next))
                    if next.as_char() == ':' && next.spacing() == Spacing::Joint);
                output.extend(if starts_path { quote!(<#actor>) } else { actor.clone() });
            }
            TokenTree::Group(group) => {
                let mut replaced =
                    Group::new(group.delimiter(), replace_self(group.stream(), actor));
                replaced.set_span(group.span());
                replaced.to_tokens(&mut output);
            }
            other => other.to_tokens(&mut output),
        }
    }
    output
}

/// A type that raises `error`. The compiler reports nothing more about values of that type, whereas
/// it would take a bare `compile_error!` for `()`.
pub(crate) fn error_type(error: Error) -> TokenStream {
    let error = error.into_compile_error();
    quote!([(); #error])
}
