//! The checks that a request must pass.

use std::net::IpAddr;
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::request::Parts;
use http::uri::Authority;
use http::{StatusCode, Uri, header};
use subtle::ConstantTimeEq;

use super::response::Problem;

fn header<'a>(request: &'a Parts, name: &str) -> Option<&'a str> {
    request.headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

/// The host and port that the client asked for. HTTP/2 has them in the URI.
fn authority(request: &Parts) -> Option<Authority> {
    request.uri.authority().cloned().or_else(|| header(request, "host")?.parse().ok())
}

pub(super) fn check_token(request: &Parts, token: &str) -> Result<(), Problem> {
    let given = header(request, header::AUTHORIZATION.as_str()).and_then(|value| {
        let (scheme, credentials) = value.split_once(' ')?;
        if scheme.eq_ignore_ascii_case("bearer") {
            return Some(credentials.trim().as_bytes().to_vec());
        }
        let pair = BASE64_STANDARD.decode(credentials.trim()).ok()?;
        let password = pair.splitn(2, |byte| *byte == b':').nth(1)?;
        scheme.eq_ignore_ascii_case("basic").then(|| password.to_vec())
    });
    if given.is_some_and(|given| !given.is_empty() && given.ct_eq(token.as_bytes()).into()) {
        return Ok(());
    }
    let message = "this console needs its token: give it as the password, with any user name";
    Err(Problem::new(StatusCode::UNAUTHORIZED, message))
}

/// Refuses a request that a page of another origin has made a browser send. A client that names no
/// origin is not a browser, and so has nobody's credentials but its own.
pub(super) fn check_origin(request: &Parts) -> Result<(), Problem> {
    let is_own = match (header(request, "sec-fetch-site"), header(request, "origin")) {
        (Some(site), _) => site == "same-origin",
        // Browsers send the header above only over HTTPS and to loopback.
        (None, Some(origin)) => {
            let origin = origin.parse::<Uri>().ok().filter(|uri| uri.scheme().is_some());
            origin.is_some_and(|origin| origin.authority() == authority(request).as_ref())
        }
        (None, None) => true,
    };
    if is_own {
        Ok(())
    } else {
        Err(Problem::forbidden("an action must come from the console's own page"))
    }
}

/// Refuses a host name that the console does not know. Any site can point a name of its own at the
/// console's address, and its pages would then count as the console's own. It cannot do that with
/// `localhost` or an IP address.
pub(super) fn check_host(request: &Parts, allowed: &[Arc<str>]) -> Result<(), Problem> {
    let authority = authority(request);
    let host = authority.as_ref().map_or("", Authority::host);
    let name = host.strip_suffix('.').unwrap_or(host);
    let is_named = |allowed: &str| allowed.eq_ignore_ascii_case(name);
    let is_address = host.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>().is_ok();
    if is_address || is_named("localhost") || allowed.iter().any(|allowed| is_named(allowed)) {
        return Ok(());
    }
    Err(Problem::forbidden(format!(
        "this console does not answer to the host name {host:?}; use its address, or allow the name"
    )))
}
