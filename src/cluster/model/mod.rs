//! Plain data and rules: [`ids`], the [`settings`], the [`lease`] and its clock, the [`view`] of who
//! owns what, the rules of [`placement`], what travels on the [`wire`] and the [`codec`] of the
//! values in it, a call's [`failure`], a durable entity's [`call_log`] and the check that its floats
//! are [`finite`], and the cluster's own [`error`].
//!
//! It may use nothing else of `cluster`.

pub(crate) mod call_log;
pub(crate) mod codec;
pub(crate) mod error;
pub(crate) mod failure;
pub(crate) mod finite;
pub(crate) mod ids;
pub(crate) mod lease;
pub(crate) mod placement;
pub(crate) mod settings;
pub(crate) mod view;
pub(crate) mod wire;
