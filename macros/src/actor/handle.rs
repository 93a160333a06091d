//! The handle's type. Its traits are written out, since deriving them would bound the parameters.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{DeriveInput, Ident, Visibility};

use crate::syntax::{at, generated, replace_self};

pub(super) fn expand(input: &DeriveInput, name: &Ident) -> TokenStream {
    let (ident, generics) = (generated(&input.ident), &input.generics);
    let (impl_generics, type_generics, where_clause) = generics.split_for_impl();
    let actor = quote!(#ident #type_generics);
    let handle = quote!(#name #type_generics);
    let worker = quote!(::workhive::Worker<#actor>);

    let declared_generics = replace_self(generics, &actor);
    let impl_generics = replace_self(impl_generics, &actor);
    let predicates = where_clause.iter().flat_map(|clause| &clause.predicates);
    let where_clause = replace_self(quote!(where #(#predicates,)*), &actor);
    let head = quote!(#[automatically_derived] impl #impl_generics);

    let mut vis = input.vis.clone();
    if let Visibility::Public(token) = &mut vis {
        token.span = at(token.span);
    }
    let label = name.unraw().to_string();
    let doc = format!(
        "A handle to the actor [`{}`], with a method for each of its jobs.\n\n\
         It is cheap to clone, and derefs to a `Worker`. When the last handle is dropped, the actor \
         runs what is queued and stops.",
        ident.unraw(),
    );
    let hidden = input.attrs.iter().filter(|attr| {
        attr.path().is_ident("doc") && attr.parse_args::<Ident>().is_ok_and(|it| it == "hidden")
    });

    quote! {
        #[doc = #doc]
        #(#hidden)*
        #vis struct #name #declared_generics (#worker) #where_clause;

        #head ::workhive::Handle for #handle #where_clause #actor: 'static {
            type State = #actor;
        }

        #head ::core::ops::Deref for #handle #where_clause {
            type Target = #worker;

            #[inline]
            fn deref(&self) -> &#worker {
                &self.0
            }
        }

        #head ::core::convert::AsRef<#worker> for #handle #where_clause {
            #[inline]
            fn as_ref(&self) -> &#worker {
                &self.0
            }
        }

        #head ::core::convert::From<#worker> for #handle #where_clause {
            #[inline]
            fn from(__worker: #worker) -> Self {
                Self(__worker)
            }
        }

        #head ::core::convert::From<#handle> for #worker #where_clause {
            #[inline]
            fn from(__handle: #handle) -> Self {
                __handle.0
            }
        }

        #head ::core::convert::From<#handle> for ::workhive::AnyWorker #where_clause {
            #[inline]
            fn from(__handle: #handle) -> Self {
                <Self as ::core::convert::From<#worker>>::from(__handle.0)
            }
        }

        #head ::core::clone::Clone for #handle #where_clause {
            #[inline]
            fn clone(&self) -> Self {
                Self(::core::clone::Clone::clone(&self.0))
            }
        }

        #head ::core::cmp::PartialEq for #handle #where_clause {
            #[inline]
            fn eq(&self, __other: &Self) -> ::core::primitive::bool {
                self.0 == __other.0
            }
        }

        #head ::core::cmp::Eq for #handle #where_clause {}

        #head ::core::hash::Hash for #handle #where_clause {
            fn hash<__H: ::core::hash::Hasher>(&self, __hasher: &mut __H) {
                ::core::hash::Hash::hash(&self.0, __hasher);
            }
        }

        #head ::core::fmt::Debug for #handle #where_clause {
            fn fmt(&self, __formatter: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                __formatter.debug_tuple(#label).field(&self.0).finish()
            }
        }
    }
}
