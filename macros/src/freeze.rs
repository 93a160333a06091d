//! `#[derive(Freeze)]`.
//!
//! The impl is bounded on the type's parameters, and the fields are checked apart from it, in a
//! function that is never called. Bounding the impl on the field types would send the compiler in
//! circles on a recursive type, and would report a bad field again at every use of the type.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::visit::{self, Visit};
use syn::{Attribute, DeriveInput, Error, Field, Ident, Result, Type, TypePath, parse_quote};

use crate::syntax::{fields, mentions, variants};

pub(crate) fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let name = &input.ident;
    let checked = checked_types(input)?;

    let mut generics = input.generics.clone();
    for ty in Bounds::of(input, &checked) {
        let bound = parse_quote!(#ty: ::workhive::sync::Freeze);
        generics.make_where_clause().predicates.push(bound);
    }
    let (impl_generics, type_generics, where_clause) = generics.split_for_impl();

    // The check sits in an impl so that a field's type may name `Self`.
    Ok(quote! {
        #[automatically_derived]
        #[diagnostic::do_not_recommend]
        impl #impl_generics ::workhive::sync::Freeze for #name #type_generics #where_clause {}

        const _: () = {
            fn _field<T: ?::core::marker::Sized + ::workhive::sync::Freeze>() {}

            trait _CheckFields {
                fn _check();
            }

            #[automatically_derived]
            impl #impl_generics _CheckFields for #name #type_generics #where_clause {
                fn _check() {
                    #(_field::<#checked>();)*
                }
            }
        };
    })
}

/// The types of all fields that are not marked as trusted.
fn checked_types(input: &DeriveInput) -> Result<Vec<&Type>> {
    reject_attribute(&input.attrs)?;
    variants(input).iter().try_for_each(|variant| reject_attribute(&variant.attrs))?;

    let mut types = Vec::new();
    for field in fields(input) {
        if !is_trusted(field)? {
            types.push(&field.ty);
        }
    }
    Ok(types)
}

fn freeze_attributes(attrs: &[Attribute]) -> impl Iterator<Item = &Attribute> {
    attrs.iter().filter(|attr| attr.path().is_ident("freeze"))
}

fn reject_attribute(attrs: &[Attribute]) -> Result<()> {
    match freeze_attributes(attrs).next() {
        Some(attr) => Err(Error::new_spanned(
            attr,
            "`#[freeze(trusted)]` goes on a field; to trust a whole type, implement `Freeze` by \
             hand",
        )),
        None => Ok(()),
    }
}

fn is_trusted(field: &Field) -> Result<bool> {
    let mut trusted = false;
    for attr in freeze_attributes(&field.attrs) {
        trusted = attr.parse_args::<Ident>().is_ok_and(|arg| arg == "trusted");
        if !trusted {
            return Err(Error::new_spanned(attr, "expected `#[freeze(trusted)]`"));
        }
    }
    Ok(trusted)
}

/// Finds the parameters and associated types that must be `Freeze` for the fields to be.
///
/// A missed bound cannot let a bad field through: that field's check would fail.
struct Bounds<'a> {
    params: Vec<&'a Ident>,
    /// The deriving type as a recursive field spells it, such as `Tree<T>`.
    own_type: String,
    found: Vec<TokenStream>,
}

impl<'a> Bounds<'a> {
    fn of(input: &'a DeriveInput, fields: &[&Type]) -> Vec<TokenStream> {
        let name = &input.ident;
        let (_, type_generics, _) = input.generics.split_for_impl();
        let mut bounds = Self {
            params: input.generics.type_params().map(|p| &p.ident).collect(),
            own_type: quote!(#name #type_generics).to_string(),
            found: Vec::new(),
        };
        for ty in fields {
            bounds.visit_type(ty);
        }
        bounds.found
    }

    fn require(&mut self, ty: impl ToTokens) {
        let ty = ty.into_token_stream();
        if self.found.iter().all(|it| it.to_string() != ty.to_string()) {
            self.found.push(ty);
        }
    }

    /// Whether `ty` is `T`, `T::Item` or `<Vec<T> as Trait>::Item`, for a parameter `T`.
    fn is_param_or_projection(&self, ty: &TypePath) -> bool {
        if ty.qself.is_some() {
            return mentions(ty, &self.params);
        }
        let first = ty.path.segments.first();
        ty.path.leading_colon.is_none() && first.is_some_and(|it| self.params.contains(&&it.ident))
    }

    /// Whether `ty` needs no bound of its own: it holds no value, or is the deriving type itself.
    fn is_exempt(&self, ty: &TypePath) -> bool {
        let last = ty.path.segments.last();
        last.is_some_and(|it| it.ident == "PhantomData")
            || ty.to_token_stream().to_string() == self.own_type
    }
}

impl Visit<'_> for Bounds<'_> {
    fn visit_type(&mut self, ty: &Type) {
        match ty {
            Type::Path(path) if self.is_param_or_projection(path) => self.require(path),
            Type::Path(path) if self.is_exempt(path) => {}
            Type::FnPtr(_) => {}
            // What a macro expands to cannot be seen from here.
            Type::Macro(_) if mentions(ty, &self.params) => self.require(ty),
            _ => visit::visit_type(self, ty),
        }
    }
}
