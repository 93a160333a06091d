//! Sending a job and getting its result: replies, errors, time-outs, cancelling and forwarding.

mod cancel;
mod drops;
mod errors;
mod flatten;
mod forwarding;
mod hold;
mod large_values;
mod polling;
mod replies;
mod resume_with;
mod sending;
mod timeouts;
