//! The machine's power, storage and load, for the constraints of those names.
//!
//! Each sensor is a quick blocking read, followed by a pure function that decides. A sensor that
//! cannot read its source gives the answer that lets work run, since the constraint could otherwise
//! never be met.

mod idle;
mod power;
mod storage;

pub(crate) use idle::{IdleSensor, SENSOR_INTERVAL};
pub(crate) use power::power;
pub(crate) use storage::is_storage_low;
