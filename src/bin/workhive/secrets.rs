//! Keeping passwords out of messages. The library's errors never have one, but a message can quote
//! an argument, and a store's URL can end up as any argument.

use std::env;
use std::sync::LazyLock;

/// Each password that this process was given, with the text around it, and what replaces that.
static SECRETS: LazyLock<Vec<(String, String)>> = LazyLock::new(|| {
    let given = env::args_os().chain(env::var_os("WORKHIVE_STORE"));
    let found = given.flat_map(|text| secrets_in(&text.to_string_lossy()));
    let with_quoted = |(secret, mask): (String, String)| {
        [(format!("{secret:?}").trim_matches('"').to_owned(), mask.clone()), (secret, mask)]
    };
    found.flat_map(with_quoted).collect()
});

fn secrets_in(text: &str) -> Vec<(String, String)> {
    let mut secrets = Vec::new();
    let after_scheme = text.split_once("://").map_or(text, |(_, rest)| rest);
    if let Some((_, password)) =
        after_scheme.rsplit_once('@').and_then(|(user, _)| user.split_once(':'))
    {
        secrets.push((format!(":{password}@"), ":***@".to_owned()));
    }
    if let Some(at) = text.to_ascii_lowercase().find("password=") {
        secrets.push((text[at..].to_owned(), "password=***".to_owned()));
    }
    secrets
}

pub(crate) fn masked(message: &str) -> String {
    SECRETS.iter().fold(message.to_owned(), |message, (secret, mask)| message.replace(secret, mask))
}
