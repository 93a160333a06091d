//! `#[jobs(remote)]`: for each job, a method that encodes a call to an entity, and an entry in the
//! table by which the entity's owner decodes that call.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Error, ImplItemFn, Path};

use super::method::{Job, deferred_output, handle_attributes, params, visibility};
use super::variants::{self, Variant};
use super::{Target, check, kind::Kind};
use crate::actor::ref_name;
use crate::syntax::{at, local};

/// `Self` in the result means the actor.
pub(super) fn expand<'a>(
    jobs: impl Iterator<Item = &'a ImplItemFn>,
    actor: &Target<'_>,
    handle: &Path,
    attrs: &TokenStream,
) -> TokenStream {
    let (actor_path, mut entity_ref) = (&actor.path, actor.path.clone());
    if !actor.generics.params.is_empty() {
        let message = "remote jobs need an entity, which cannot be generic";
        return Error::new_spanned(actor.generics, message).into_compile_error();
    }
    if let Some(last) = entity_ref.segments.last_mut() {
        last.ident = ref_name(&last.ident);
    }
    let (mut methods, mut entries, mut errors) = (Vec::new(), Vec::new(), Vec::new());
    for function in jobs {
        let conditions = function.attrs.iter().filter(|attr| attr.path().is_ident("cfg"));
        let conditions = quote!(#(#conditions)*);
        for Variant { cfg, sig } in variants::of(&function.sig) {
            // The handle's method reports these errors.
            if Kind::of(&function.attrs, &sig).is_err() || check::signature(&sig).is_err() {
                continue;
            }
            let job = Job::new(&sig);
            if !params(&job.generics).is_empty() {
                let message = "a remote job cannot be generic, since its name must stand for one \
                               function; use concrete types, or move it to a plain `#[jobs]` block";
                errors.push(Error::new_spanned(&sig.ident, message).into_compile_error());
                continue;
            }
            let (attrs, vis) = (handle_attributes(function, actor), visibility(function));
            let (method, entry) = (method(&job), entry(&job, handle, &entity_ref));
            methods.push(quote!(#cfg #attrs #vis #method));
            entries.push(quote!(#conditions #cfg #entry));
        }
    }
    quote! {
        #(#errors)*
        ::workhive::__with_the_cluster_feature! {
            #attrs
            impl #entity_ref {
                #(#methods)*
            }

            #attrs
            #[allow(deprecated)]
            impl ::workhive::cluster::RemoteJobs for #actor_path {
                fn __each_job(__each: &mut dyn ::core::ops::FnMut(::workhive::cluster::__RemoteJob<Self>)) {
                    #(#entries)*
                }
            }
        }
    }
}

/// Each use of a value's type has that type's span, so the compiler reports one error for a type
/// that serde cannot handle.
fn method(job: &Job<'_>) -> TokenStream {
    let Job { name, names, types, .. } = job;
    let (text, output) = (name.unraw().to_string(), output_of(job));
    let input = local("__input", name.span());
    let arguments = names
        .iter()
        .zip(types)
        .map(|(name, ty)| quote_spanned!(at(ty.span())=> .argument::<#ty>(&#name)));
    quote! {
        fn #name(&self, #(#names: #types),*) -> ::workhive::cluster::EntityCall<#output> {
            let #input = ::workhive::cluster::__Input::new() #(#arguments)*;
            ::workhive::cluster::EntityRef::__call::<#output>(self, #text, #input)
        }
    }
}

fn entry(job: &Job<'_>, handle: &Path, entity_ref: &Path) -> TokenStream {
    let Job { name, types, .. } = job;
    let (text, output) = (name.unraw().to_string(), output_of(job));
    let only_reads = matches!(check::signature(job.sig), Ok(check::Access::Shared))
        && job.sig.receiver().is_some();
    let arguments = types.iter().map(|ty| quote!(__arguments.next::<#ty>()?));
    quote! {
        __each(::workhive::cluster::__RemoteJob::new(#text, #entity_ref::#name, #only_reads, |__actor, __request| {
            __request.send::<#output, _>(|__arguments| {
                ::core::result::Result::Ok(#handle::#name(__actor, #(#arguments),*))
            });
        }));
    }
}

fn output_of(job: &Job<'_>) -> TokenStream {
    deferred_output(&job.output).unwrap_or(&job.output).to_token_stream()
}
