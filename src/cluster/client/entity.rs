//! The traits that make an actor an entity, and the reference by which one is addressed.

use std::any::type_name;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::call::EntityCall;
use super::handle::Cluster;
use crate::Actor;
use crate::cluster::host::{EntityContext, RemoteJob, Storage};
use crate::cluster::model::codec::{Encoder, RemoteValue};
use crate::cluster::model::ids::EntityId;

/// An actor that a [`Cluster`] starts for each key. `#[actor(entity = "name")]` implements this, and
/// nothing else should.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an entity",
    note = "add `#[actor(entity = \"a-name\")]` below its `#[derive(Actor)]`"
)]
pub trait Entity: Actor {
    /// The name by which every process knows this type. It is stored, so it must not change.
    const KIND: &'static str;

    /// What [`Cluster::entity`] gives: `AccountRef` for `Account`, with a method for each remote job.
    type Ref: Addresses<Entity = Self>;

    #[doc(hidden)]
    const __STORAGE: Option<Storage<Self>> = None;

    #[doc(hidden)]
    fn __ref(entity: EntityRef) -> Self::Ref;

    /// This entity's key.
    ///
    /// # Panics
    ///
    /// Outside the jobs and hooks of an entity that a cluster has started.
    #[track_caller]
    fn key(&self) -> String {
        own_context::<Self>("key").entity.key.clone()
    }

    /// The cluster that has started this entity, for calling others. Unlike other handles, it does
    /// not keep this process in the cluster.
    ///
    /// # Panics
    ///
    /// Outside the jobs and hooks of an entity that a cluster has started.
    #[track_caller]
    fn cluster(&self) -> Cluster {
        let node = own_context::<Self>("cluster").shared.node.clone();
        Cluster::of_entity(node.downcast().expect("a host is given its node"))
    }
}

#[track_caller]
pub(super) fn own_context<A: Entity>(method: &str) -> Arc<EntityContext> {
    match EntityContext::current() {
        Some(context) if context.entity.kind == A::KIND => context,
        _ => panic!(
            "`{method}` works only inside a job or hook of the entity `{}`, when a cluster has started it",
            type_name::<A>()
        ),
    }
}

/// An entity that has a `#[workhive::jobs(remote)]` block, which implements this.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no remote jobs",
    note = "put `#[workhive::jobs(remote)]` on one `impl` block of the entity"
)]
pub trait RemoteJobs: Entity {
    #[doc(hidden)]
    fn __each_job(each: &mut dyn FnMut(RemoteJob<Self>));
}

/// The [reference](Entity::Ref) to one type of entity.
pub trait Addresses: Deref<Target = EntityRef> + Clone + Send + Sync + 'static {
    /// That type.
    type Entity: Entity<Ref = Self>;
}

/// The kind and key of one entity, wherever it lives. The typed references deref to this.
#[derive(Clone)]
pub struct EntityRef {
    pub(super) cluster: Cluster,
    pub(super) id: Arc<EntityId>,
    is_durable: bool,
}

impl EntityRef {
    pub(super) fn new(cluster: Cluster, kind: &'static str, key: String, is_durable: bool) -> Self {
        Self { cluster, id: Arc::new(EntityId { kind: kind.into(), key }), is_durable }
    }

    /// The [name](Entity::KIND) of its type.
    pub fn kind(&self) -> &str {
        &self.id.kind
    }

    /// Its key.
    pub fn key(&self) -> &str {
        &self.id.key
    }

    #[doc(hidden)]
    pub fn __call<O: RemoteValue>(&self, method: &'static str, input: Encoder) -> EntityCall<O> {
        EntityCall::new(self.cluster.clone(), self.id.clone(), self.is_durable, method, input)
    }
}

impl fmt::Debug for EntityRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.id, f)
    }
}
