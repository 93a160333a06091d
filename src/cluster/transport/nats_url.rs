//! Reading a list of NATS servers as people write it.
//!
//! `async-nats` ignores a login in a URL, and may log the URL, so the login is taken out here. No
//! error quotes the text, since any part of a mistyped URL could be a password.

use async_nats::ServerAddr;
use percent_encoding::percent_decode_str;

use crate::cluster::model::error::{ClusterError, ClusterErrorKind, Result};

#[derive(Clone, PartialEq)]
pub(super) enum Login {
    Token(String),
    Password { user: String, password: String },
}

pub(super) fn parse(list: &str) -> Result<(Vec<ServerAddr>, Option<Login>)> {
    let invalid = |problem: String| {
        let example = "write `nats://host:4222` or `tls://user:password@host`, with commas between \
                       servers, and with any `, / ? # @ %` in a password percent-encoded";
        ClusterError::new(ClusterErrorKind::Invalid, format!("{problem}; {example}"))
    };
    let (mut servers, mut login) = (Vec::new(), None);
    for (at, url) in list.split(',').map(str::trim).filter(|url| !url.is_empty()).enumerate() {
        let (server, own) = parse_one(url)
            .map_err(|problem| invalid(format!("the URL of NATS server {} {problem}", at + 1)))?;
        if own.is_some() && login.is_some() && own != login {
            return Err(invalid("the NATS servers have different logins".to_owned()));
        }
        login = own.or(login);
        servers.push(server);
    }
    if servers.is_empty() {
        return Err(invalid("the NATS URL is empty".to_owned()));
    }
    Ok((servers, login))
}

fn parse_one(text: &str) -> Result<(ServerAddr, Option<Login>), &'static str> {
    if text.starts_with('$') || text.contains("${") {
        return Err("holds a variable that was not expanded");
    }
    if text.starts_with(['"', '\'']) {
        return Err("is in quotes");
    }
    let (scheme, rest) = text.split_once("://").unwrap_or(("nats", text));
    let scheme = scheme.to_ascii_lowercase();
    if scheme != "nats" && scheme != "tls" {
        return Err("begins with neither `nats://` nor `tls://`");
    }
    let (login, address) = rest.rsplit_once('@').unwrap_or(("", rest));
    let address = address.trim_end_matches('/');
    if address.contains(['/', '?', '#']) {
        return Err("has a path or parameters, which NATS does not take");
    }
    let server = format!("{scheme}://{address}").parse::<ServerAddr>().ok();
    let server = server.filter(|_| !address.is_empty()).ok_or("has no valid host and port")?;
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let login = match login.split_once(':') {
        Some((user, password)) => {
            Some(Login::Password { user: decoded(user), password: decoded(password) })
        }
        None => (!login.is_empty()).then(|| Login::Token(decoded(login))),
    };
    Ok((server, login))
}
