//! Which of the user's attributes also belong on the handle.
//!
//! Docs, conditions, deprecation and lint levels do. The rest, such as `#[instrument]`, are about
//! the method's body.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::{Attribute, Expr, ExprLit, Lit, LitStr, Meta, MetaList, MetaNameValue, Path};

/// The attributes for the handle's copy of an item of `actor`, all as outer ones.
pub(super) fn carry_over(attrs: &[Attribute], actor: &Path) -> TokenStream {
    let metas = attrs.iter().filter_map(|attr| carry(&attr.meta, actor));
    quote!(#(#[#metas])*)
}

fn carry(meta: &Meta, actor: &Path) -> Option<TokenStream> {
    match (&*meta.path().get_ident()?.to_string(), meta) {
        ("cfg_attr", Meta::List(list)) => carry_conditional(list, actor),
        // `expect` becomes `allow`, since the handle's method may not raise the lint that the
        // user's method does.
        ("expect", Meta::List(MetaList { tokens, .. })) => Some(quote!(allow(#tokens))),
        (
            "doc",
            Meta::NameValue(MetaNameValue {
                value: Expr::Lit(ExprLit { lit: Lit::Str(text), .. }),
                ..
            }),
        ) if text.value().contains("Self::") => {
            let text = LitStr::new(&relink(&text.value(), actor), text.span());
            Some(quote!(doc = #text))
        }
        ("doc" | "cfg" | "deprecated" | "allow" | "warn" | "deny" | "forbid", _) => {
            Some(meta.to_token_stream())
        }
        _ => None,
    }
}

fn carry_conditional(list: &MetaList, actor: &Path) -> Option<TokenStream> {
    let tokens: Vec<_> = list.tokens.clone().into_iter().collect();
    let mut parts = tokens
        .split(|token| matches!(token, TokenTree::Punct(punct) if punct.as_char() == ','))
        .map(|part| part.iter().cloned().collect::<TokenStream>());
    let condition = parts.next()?;
    let carried: Vec<_> = parts.filter_map(|part| carry(&syn::parse2(part).ok()?, actor)).collect();
    (!carried.is_empty()).then(|| quote!(cfg_attr(#condition, #(#carried),*)))
}

/// Keeps the links to `Self::item` in a line of docs pointing at the actor.
fn relink(line: &str, actor: &Path) -> String {
    let names: Vec<_> = actor.segments.iter().map(|it| it.ident.unraw().to_string()).collect();
    let actor = names.join("::").replace("$crate", "crate");
    ["[", "[`", "](", "]: "].iter().fold(line.to_owned(), |line, opening| {
        line.replace(&format!("{opening}Self::"), &format!("{opening}{actor}::"))
    })
}

#[cfg(test)]
mod tests {
    use syn::{ImplItemFn, parse_quote};

    use super::*;

    fn assert_carries(attrs: TokenStream, expected: TokenStream) {
        let method: ImplItemFn = parse_quote!(#attrs fn add(&self) {});
        let carried = carry_over(&method.attrs, &parse_quote!(super::Stack<T>));
        assert_eq!(carried.to_string(), expected.to_string());
    }

    #[test]
    fn docs_carry_over_and_attributes_of_the_body_do_not() {
        assert_carries(
            quote!(#[doc = "Adds."] #[inline] #[tracing::instrument] #[doc(alias = "plus")]),
            quote!(#[doc = "Adds."] #[doc(alias = "plus")]),
        );
    }

    #[test]
    fn a_conditional_attribute_is_filtered_like_a_plain_one() {
        assert_carries(
            quote!(#[cfg_attr(all(a, b), cold, cfg_attr(c, expect(d)))] #[cfg_attr(a, cold)]),
            quote!(#[cfg_attr(all(a, b), cfg_attr(c, allow(d)))]),
        );
    }

    #[test]
    fn links_to_self_still_lead_to_the_actor() {
        assert_carries(
            quote!(#[doc = "[`Self::new`], [it](Self::MAX), `Self::x`"]),
            quote!(#[doc = "[`super::Stack::new`], [it](super::Stack::MAX), `Self::x`"]),
        );
    }
}
