//! The name of the async job that a worker is running, for the console. Without that feature it
//! takes no room and no time.

#[cfg(feature = "console")]
use crossbeam_utils::atomic::AtomicCell;

#[derive(Default)]
pub(crate) struct JobName(#[cfg(feature = "console")] AtomicCell<Option<fn() -> &'static str>>);

#[cfg(not(feature = "console"))]
impl JobName {
    #[inline(always)]
    pub(crate) fn set<F>(&self) {}

    #[inline(always)]
    pub(crate) fn clear(&self) {}
}

#[cfg(feature = "console")]
impl JobName {
    /// `F` is the job's function. This is one plain store, as is `clear`.
    #[inline(always)]
    pub(crate) fn set<F>(&self) {
        self.0.store(Some(std::any::type_name::<F>));
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        self.0.store(None);
    }

    /// The job's method or function or, for a closure, the function in which it is written.
    pub(crate) fn get(&self) -> Option<&'static str> {
        self.0.load().map(|type_name| function_name(type_name()))
    }
}

#[cfg(feature = "console")]
fn function_name(type_name: &str) -> &str {
    let mut depth = 0_usize;
    // Colons inside angle brackets belong to a generic argument, or to the type of an `impl`.
    let is_separator = |c: char| {
        depth = depth.saturating_add_signed(isize::from(c == '>') - isize::from(c == '<'));
        c == ':' && depth == 0
    };
    let is_name = |part: &&str| part.starts_with(|c: char| c.is_alphabetic() || c == '_');
    let name = type_name.rsplit(is_separator).find(is_name).unwrap_or(type_name);
    name.split('<').next().unwrap_or(name)
}
