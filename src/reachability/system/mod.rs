//! The operating system as a source: [`links`] and [`routes`] read its tables, [`classify`] turns
//! them into a status, and [`monitor`] decides when to read again. None of them sends a packet.

mod classify;
mod links;
mod monitor;
mod routes;

use std::io;
use std::sync::Once;

pub(super) use monitor::Monitor;

use super::{Status, Transport};

/// The system's status. If it cannot be read the network counts as reachable, since a failed
/// attempt to connect does less harm than work that waits for ever.
pub(super) fn status() -> Status {
    read().unwrap_or_else(|error| {
        static WARNING: Once = Once::new();
        WARNING.call_once(|| {
            tracing::warn!(
                %error,
                "cannot read the system's interfaces and routes; the network counts as reachable"
            );
        });
        Status::reachable(Transport::Other)
    })
}

fn read() -> io::Result<Status> {
    let routes = routes::read()?;
    if routes.is_empty() {
        return Ok(Status::unreachable());
    }
    Ok(classify::status(&links::read()?, &routes))
}
