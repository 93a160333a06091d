//! The options that choose work, for `list`, `retry` and `cancel`.

use std::time::SystemTime;

use workhive::scheduler::{Query, WorkState};

use crate::Result;
use crate::text::local_time;
use crate::typed::{self, States};

#[derive(clap::Args)]
#[command(
    next_help_heading = "Filters (work must match each, and one value of any that is repeated)"
)]
pub(crate) struct Filters {
    /// Its kind
    #[arg(long = "kind", value_name = "KIND", value_delimiter = ',')]
    kinds: Vec<String>,

    /// Its state
    #[arg(long = "state", value_name = "STATE", value_delimiter = ',', value_parser = typed::StatesParser)]
    states: Vec<States>,

    /// One of its tags
    #[arg(long = "tag", value_name = "TAG")]
    tags: Vec<String>,

    /// Its unique name
    #[arg(long = "name", value_name = "NAME")]
    names: Vec<String>,

    /// It finished or, if it has not, was scheduled at or after this: 12h, yesterday, 22:00,
    /// "2027-01-31 09:00"
    #[arg(long, value_name = "TIME", value_parser = typed::past_time, allow_hyphen_values = true)]
    since: Option<SystemTime>,

    /// The same, before this
    #[arg(long, value_name = "TIME", value_parser = typed::past_time, allow_hyphen_values = true)]
    until: Option<SystemTime>,

    /// It runs on an interval or a cron line
    #[arg(long)]
    periodic: bool,
}

impl Filters {
    pub(crate) fn states(&self) -> Vec<WorkState> {
        self.states.iter().flat_map(|states| states.iter()).copied().collect()
    }

    /// The work in `states` that the other filters choose.
    pub(crate) fn query(&self, states: &[WorkState]) -> Result<Query> {
        if let Some((since, until)) =
            self.since.zip(self.until).filter(|(since, until)| since >= until)
        {
            let (since, until) = (local_time(since), local_time(until));
            return Err(format!("--since is {since}, which is not before --until, {until}").into());
        }
        let mut query = states.iter().copied().fold(Query::all(), Query::state);
        query = self.kinds.iter().map(|kind| kind.trim()).fold(query, Query::kind);
        query = self.tags.iter().fold(query, Query::tag);
        query = self.names.iter().fold(query, Query::name);
        query = self.since.into_iter().fold(query, Query::since);
        query = self.until.into_iter().fold(query, Query::until);
        Ok(if self.periodic { query.periodic() } else { query })
    }
}
