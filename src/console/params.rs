//! The parameters of a request. They all are in its query, and its path is not looked at, so the
//! console works under any path.

use http::{StatusCode, Uri};

use super::response::Problem;

const LONGEST_QUERY: usize = 8 * 1024;

/// Sorted, so that equal requests have equal parameters. Those with no value are left out.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Params(Vec<(String, String)>);

impl Params {
    pub(super) fn of(uri: &Uri) -> Result<Self, Problem> {
        let query = uri.query().unwrap_or_default();
        if query.len() > LONGEST_QUERY {
            let message = format!("the query is over {LONGEST_QUERY} bytes long");
            return Err(Problem::new(StatusCode::URI_TOO_LONG, message));
        }
        let pairs = form_urlencoded::parse(query.as_bytes()).into_owned();
        let mut pairs = Vec::from_iter(pairs.filter(|(_, value)| !value.is_empty()));
        pairs.sort_unstable();
        Ok(Self(pairs))
    }

    pub(super) fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |pair| pair.0 == name).map(|(_, value)| value.as_str())
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }
}
