//! The task that reads the states of durable entities. Those that start together share one query.

use std::sync::Arc;

use tokio::sync::mpsc::UnboundedReceiver;
use tokio::sync::oneshot;

use crate::cluster::model::ids::EntityId;
use crate::cluster::store::{ClusterStore, Loaded};
use crate::scheduler::SchedulerError;

const BATCH: usize = 128;

pub(super) type LoadRequest = (Arc<EntityId>, oneshot::Sender<Result<Loaded, SchedulerError>>);

pub(super) async fn run(store: Arc<ClusterStore>, mut requests: UnboundedReceiver<LoadRequest>) {
    let mut batch = Vec::new();
    while requests.recv_many(&mut batch, BATCH).await > 0 {
        while let Some(kind) = batch.first().map(|(entity, _)| entity.kind.clone()) {
            // The start of an actor that has been killed is dropped, with its receiver.
            let same_kind = batch.extract_if(.., |(entity, _)| entity.kind == kind);
            let requests = Vec::from_iter(same_kind.filter(|(_, sender)| !sender.is_closed()));
            let keys = Vec::from_iter(requests.iter().map(|(entity, _)| entity.key.as_str()));
            let mut loaded = store.load(&kind, &keys).await;
            for (entity, sender) in requests {
                let own = loaded.as_mut().map(|all| all.remove(&entity.key).unwrap_or_default());
                let _ = sender.send(own.map_err(|error| error.clone()));
            }
        }
    }
}
