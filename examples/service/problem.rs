//! The answers other than success. Each tells the client whether anything may have happened.

use std::fmt::Display;

use axum::http::StatusCode;
use axum::http::header::RETRY_AFTER;
use axum::response::{IntoResponse, Response};

/// `Problem` has no `From<workhive::Error>`, because only the caller knows what a refused job
/// means: on admission nothing has happened yet, and halfway through a deposit something has.
#[derive(Debug)]
pub(crate) enum Problem {
    /// The request is wrong. Nothing has happened.
    Rejected(StatusCode, &'static str),
    /// The server has no room for the request now. Nothing has happened, and nothing will.
    Unavailable(&'static str),
    /// The request may have taken effect, or may yet.
    TimedOut,
    /// The request may have taken effect.
    Failed,
}

impl Problem {
    /// The cause is for the log, and not for the client.
    pub(crate) fn failed(cause: impl Display) -> Self {
        tracing::error!(%cause, "a request failed");
        Self::Failed
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let unknown = |status, what| {
            let advice = "it may have taken effect, and is safe to send again";
            (status, format!("the request {what}; {advice}\n")).into_response()
        };
        match self {
            Self::Rejected(status, why) => (status, format!("{why}\n")).into_response(),
            Self::Unavailable(why) => {
                let body = format!("{why}; nothing has happened, so try again\n");
                (StatusCode::SERVICE_UNAVAILABLE, [(RETRY_AFTER, "1")], body).into_response()
            }
            Self::TimedOut => unknown(StatusCode::GATEWAY_TIMEOUT, "took too long"),
            Self::Failed => unknown(StatusCode::INTERNAL_SERVER_ERROR, "failed"),
        }
    }
}
