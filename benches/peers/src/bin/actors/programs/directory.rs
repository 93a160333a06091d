//! The handles of a group of actors that all know each other.

use std::ops::Index;
use std::sync::{Arc, OnceLock};

/// Handles by index. Messages name an actor by its index, so no contender pays for cloning a handle.
///
/// The actors keep each other alive through their directory, and end with the runtime.
#[derive(Clone)]
pub struct Directory<H>(Arc<OnceLock<Vec<H>>>);

impl<H: Clone> Directory<H> {
    /// Spawns `size` actors, each from its index and the directory. No actor may look another up
    /// before its first message.
    pub async fn of<F: Future<Output = H>>(size: usize, spawn: impl Fn(usize, Self) -> F) -> Self {
        let directory = Self(Arc::default());
        let mut handles = Vec::with_capacity(size);
        for index in 0..size {
            handles.push(spawn(index, directory.clone()).await);
        }
        directory.0.get_or_init(|| handles);
        directory
    }
}

impl<H> Index<usize> for Directory<H> {
    type Output = H;

    fn index(&self, index: usize) -> &H {
        &self.0.get().expect("an actor used the directory before it was complete")[index]
    }
}
