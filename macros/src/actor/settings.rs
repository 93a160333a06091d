//! The options of `#[actor(..)]`.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{DeriveInput, Error, Expr, ExprPath, Ident, LitInt, LitStr, Path, Result};

use crate::options::{Entry, Grammar, is_zero};

const GRAMMAR: Grammar = Grammar {
    attribute: "actor",
    examples: &[
        r#"name = "counter""#,
        r#"entity = "account""#,
        "durable",
        "version = 2",
        "upgrade = Self::function",
        "capacity = 1024",
        "thread",
        "local_hooks",
        "in_place",
        "stop_last",
        "no_spans",
        "warn_after = Duration::from_secs(1)",
        "handle = OtherName",
        "on_panic = Restart",
        "on_start = Self::method",
        "on_stop = Self::method",
        "after_panic = Self::method",
    ],
};

#[derive(Default)]
pub(super) struct Settings {
    pub(super) handle: Option<Ident>,
    pub(super) entity: Option<LitStr>,
    /// The option `durable`, if it is given.
    pub(super) durable: Option<Ident>,
    pub(super) version: Option<LitInt>,
    pub(super) upgrade: Option<ExprPath>,
    /// The options that only a durable entity can have, and those that it cannot.
    only_if_durable: Option<Ident>,
    not_if_durable: Option<Ident>,
    pub(super) thread: bool,
    /// The option `local_hooks`, if it is given.
    pub(super) local_hooks: Option<Ident>,
    in_place: bool,
    /// Calls on a `WorkerBuilder`, such as `.capacity(8)`.
    pub(super) setters: Vec<TokenStream>,
    pub(super) hooks: Vec<Hook>,
}

pub(super) struct Hook {
    /// The option's key, which is also the name of the trait's method.
    pub(super) event: Ident,
    pub(super) function: ExprPath,
}

impl Settings {
    /// Applies every valid option, and fails with the error of the first invalid option.
    pub(super) fn read(&mut self, input: &DeriveInput) -> Result<()> {
        GRAMMAR.read_derive(input, |entry| {
            let key = entry.key.to_string();
            match &*key {
                "version" | "upgrade" => self.only_if_durable = Some(entry.key.clone()),
                "on_panic" | "in_place" => self.not_if_durable = Some(entry.key.clone()),
                _ => {}
            }
            match &*key {
                "thread" | "in_place" if self.thread || self.in_place => {
                    let message = "an actor on a `thread` cannot run jobs `in_place`, since its \
                                   state stays on that thread; keep one of the two";
                    return Err(Error::new(entry.key.span(), message));
                }
                "thread" => self.thread = true,
                "local_hooks" => self.local_hooks = Some(entry.key.clone()),
                "in_place" => {
                    self.in_place = true;
                    self.set(quote!(in_place), TokenStream::new());
                }
                "stop_last" => self.set(quote!(stop_last), TokenStream::new()),
                "no_spans" => self.set(quote!(no_spans), TokenStream::new()),
                "handle" => self.handle = Some(handle(entry, &input.ident)?),
                "name" => self.set(quote!(name), entry.value::<LitStr>("a string literal")?),
                "entity" => self.entity = Some(entry.value("a string literal")?),
                "durable" => self.durable = Some(entry.key.clone()),
                "version" => self.version = Some(entry.value("a number")?),
                "upgrade" => self.upgrade = Some(hook(entry)?.function),
                "capacity" => self.set(quote!(capacity), capacity(entry)?),
                "warn_after" => self.set(quote!(warn_after), entry.value::<Expr>("a `Duration`")?),
                "on_panic" => self.set(quote!(on_panic), policy(entry)?),
                _ => self.hooks.push(hook(entry)?),
            }
            Ok(())
        })?;
        self.check_durable()?;
        match self.local_hooks.as_ref().filter(|_| !self.thread) {
            Some(key) => {
                Err(Error::new(key.span(), "only an actor on a `thread` can have `local_hooks`"))
            }
            None => Ok(()),
        }
    }

    fn check_durable(&self) -> Result<()> {
        let (key, message) = match (&self.durable, &self.only_if_durable, &self.not_if_durable) {
            (Some(key), ..) if self.entity.is_none() => {
                (key, "only an entity can be durable; add `entity = \"a-name\"`")
            }
            (Some(_), _, Some(key)) => (
                key,
                "a durable entity cannot have this option: its state is stored after each job, and loaded again after a panic",
            ),
            (None, Some(key), _) => (key, "this option is for stored state; add `durable`"),
            _ => return Ok(()),
        };
        Err(Error::new(key.span(), message))
    }

    fn set(&mut self, setter: TokenStream, value: impl ToTokens) {
        self.setters.push(quote!(.#setter(#value)));
    }
}

fn handle(entry: &Entry<'_>, actor: &Ident) -> Result<Ident> {
    let path: Path = entry.value("a name, without quotes")?;
    match path.get_ident() {
        Some(name) if name != actor => Ok(name.clone()),
        Some(name) => Err(entry.error(name, "the handle cannot have the actor's own name")),
        None => Err(entry.error(path, "the handle is declared here, with the actor's generics")),
    }
}

fn capacity(entry: &Entry<'_>) -> Result<Expr> {
    let capacity = entry.value("a number of jobs")?;
    if is_zero(&capacity) {
        let message = "a capacity of 0 leaves no room for any job; write 1 or more, \
                       or leave the option out for the default";
        return Err(Error::new_spanned(capacity, message));
    }
    Ok(capacity)
}

fn policy(entry: &Entry<'_>) -> Result<TokenStream> {
    let path: Path = entry.value("`Stop`, `Resume` or `Restart`, without quotes")?;
    match policy_name(&path) {
        Some(name) if path.segments.len() == 1 => Ok(quote!(::workhive::OnPanic::#name)),
        // Emit the path as written, or the user's import of `OnPanic` would count as unused.
        Some(_) => Ok(path.into_token_stream()),
        None => Err(Error::new_spanned(
            path,
            "`on_panic` takes `Stop`, `Resume` or `Restart`; \
             to run a hook after a panic, write `after_panic = Self::method`",
        )),
    }
}

/// The last word of `Stop`, `OnPanic::Stop` and the like.
fn policy_name(path: &Path) -> Option<&Ident> {
    let name = &path.segments.last()?.ident;
    ["Stop", "Resume", "Restart"].iter().any(|policy| name == policy).then_some(name)
}

fn hook(entry: &Entry<'_>) -> Result<Hook> {
    const WHAT: &str = "the path of a function, without quotes or arguments";
    let mut value: Expr = entry.value(WHAT)?;
    while let Expr::Group(group) = value {
        value = *group.expr;
    }
    let Expr::Path(function) = value else {
        return Err(entry.error(value, format_args!("`{}` takes {WHAT}", entry.key)));
    };
    if let Some(policy) = policy_name(&function.path) {
        let message = format!(
            "`{}` names a hook, and `{policy}` is a policy; write `on_panic = {policy}`",
            entry.key
        );
        return Err(Error::new_spanned(function, message));
    }
    Ok(Hook { event: entry.key.clone(), function })
}
