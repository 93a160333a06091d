//! Ways of sending that only the layers above use.

use std::future::poll_fn;
use std::sync::Arc;

use super::Call;
use super::futures::Sending;
use super::route::Route;
use super::send::try_send;
use super::sink::Sink;
use super::terms::{Options, Terms};
use crate::error::{Error, WorkerId};
use crate::mailbox::Refusal;
use crate::worker::core::Core;

impl<R: Route> Call<'_, R> {
    /// As `tell`, into the sink of a pair that `pair` makes. Gives the pair's other half.
    pub(crate) async fn send_into<K: Sink<R::Output>, T>(
        self,
        pair: impl Fn() -> (K, T),
    ) -> Result<T, Error> {
        let mut sending = Sending::new(self);
        poll_fn(move |cx| sending.poll(cx, |_| pair())).await.map(|(_, other)| other)
    }

    /// As `try_tell`, into `sink`.
    pub(crate) fn try_send_into(self, sink: impl Sink<R::Output>) -> Result<(), Refusal> {
        self.put_into(sink, &[])
    }

    /// As `try_send_into`, even if the mailbox is full.
    pub(crate) fn force_into(self, sink: impl Sink<R::Output>) -> Result<(), Refusal> {
        let has_room = [self.core.id];
        self.put_into(sink, &has_room)
    }

    fn put_into(self, sink: impl Sink<R::Output>, has_room: &[WorkerId]) -> Result<(), Refusal> {
        let Self { core, route, options } = self;
        let terms = Terms::new(core, options, None);
        let sent = try_send(core, &mut Some(route), &terms, sink, has_room);
        sent.map(drop).map_err(|(_, refusal)| refusal)
    }

    /// The call without its borrow. [`Detached::to`] makes it whole again.
    pub(crate) fn detach(self) -> (Arc<Core>, Detached<R>) {
        (self.core.clone(), Detached(self.route, self.options))
    }
}

#[derive(Clone)]
pub(crate) struct Detached<R>(R, Options);

impl<R> Detached<R> {
    pub(crate) fn to(self, core: &Arc<Core>) -> Call<'_, R> {
        Call { core, route: self.0, options: self.1 }
    }
}
