//! Checking that a method can be a job.

use syn::visit::Visit;
use syn::{
    Error, FnArg, Lifetime, Receiver, ReceiverKind, Result, ReturnType, Safety, Signature, Type,
    TypeImplTrait,
};

use crate::borrow;
use crate::syntax::peel;

const OPT_OUT: &str = "or move the method to an `impl` block without `#[jobs]`";

/// How a job borrows its actor.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Shared,
    Exclusive,
}

/// Fails with the first reason why this method, which has a receiver, cannot be a job.
pub(super) fn signature(sig: &Signature) -> Result<Access> {
    if let Safety::Unsafe(token) = &sig.safety {
        let message = format!(
            "a job cannot be `unsafe`, since it runs later than its caller's checks; \
             make it safe, {OPT_OUT}"
        );
        return Err(Error::new_spanned(token, message));
    }
    let mut access = Access::Exclusive;
    for input in &sig.inputs {
        match input {
            FnArg::Receiver(receiver) => access = access_of(receiver)?,
            FnArg::Typed(argument) => borrow::reject_in_type(
                &argument.ty,
                "a job's argument cannot borrow, since it moves to the actor",
            )?,
        }
    }
    if let ReturnType::Type(_, ty) = &sig.output {
        let mut opaque = Opaque(None);
        opaque.visit_type(ty);
        if let Some(opaque) = opaque.0 {
            let message = "a job cannot return `impl Trait`; name the type, or return a \
                           `Box<dyn Trait + Send>`; for a future, write `async fn`";
            return Err(Error::new_spanned(opaque, message));
        }
        borrow::reject_in_type(ty, "a job's result cannot borrow, since it leaves the actor")?;
    }
    Ok(access)
}

fn access_of(receiver: &Receiver) -> Result<Access> {
    let reference = match &receiver.kind {
        ReceiverKind::Reference(_, lifetime, mutability) => Some((lifetime, mutability)),
        ReceiverKind::Typed(_, ty) => match peel(ty) {
            Type::Reference(ty) => Some((&ty.lifetime, &ty.mutability)),
            _ => None,
        },
        _ => None,
    };
    let is_static = |lifetime: &Lifetime| lifetime.ident == "static";
    match reference {
        Some((lifetime, mutability)) if !lifetime.as_ref().is_some_and(is_static) => {
            Ok(if mutability.is_some() { Access::Exclusive } else { Access::Shared })
        }
        _ => Err(Error::new_spanned(
            receiver,
            format!("a job only borrows its actor; write `&self` or `&mut self`, {OPT_OUT}"),
        )),
    }
}

pub(super) struct Opaque<'a>(pub(super) Option<&'a TypeImplTrait>);

impl<'a> Visit<'a> for Opaque<'a> {
    fn visit_type_impl_trait(&mut self, ty: &'a TypeImplTrait) {
        self.0.get_or_insert(ty);
    }
}
