//! How much work of one kind, or of one key, may run, and how often it may start.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::text::to_json;
use super::time::{Time, as_micros};

/// A window keeps about this many entries, however high its rate.
const RESOLUTION: u32 = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Limits {
    pub(crate) concurrency: Option<usize>,
    pub(crate) rate: Option<Rate>,
    /// Written even if it is `None`: the stores tell a node of format 1 by the lack of this field.
    pub(crate) concurrency_per_key: Option<usize>,
    pub(crate) rate_per_key: Option<Rate>,
}

/// At most `count` in any span of `period`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Rate {
    pub(crate) count: usize,
    #[serde(with = "as_micros")]
    pub(crate) period: Duration,
}

/// A sliding window for a [`Rate`]: how many starts were spent at which times, oldest first.
#[derive(Debug)]
pub(crate) struct Window {
    rate: Rate,
    spent: Vec<(Time, usize)>,
}

impl Window {
    pub(crate) fn decode(rate: Rate, text: Option<&str>, now: Time) -> Self {
        let mut spent: Vec<(Time, usize)> =
            text.and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
        // Drop expired entries, and entries a whole period in the future, which were made before
        // the clock was set back.
        spent.retain(|(at, _)| now < at.plus(rate.period) && *at < now.plus(rate.period));
        Self { rate, spent }
    }

    pub(crate) fn encode(&self) -> String {
        to_json(&self.spent)
    }

    pub(crate) fn left(&self) -> usize {
        self.rate.count.saturating_sub(self.spent.iter().map(|(_, count)| count).sum())
    }

    /// When the oldest entry expires, which allows more starts.
    pub(crate) fn refills_at(&self) -> Option<Time> {
        self.spent.first().map(|(at, _)| at.plus(self.rate.period))
    }

    /// When the newest entry expires, which leaves the window empty.
    pub(crate) fn ends_at(&self) -> Option<Time> {
        self.spent.last().map(|(at, _)| at.plus(self.rate.period))
    }

    pub(crate) fn spend(&mut self, count: usize, now: Time) {
        let bucket_width = Time(0).plus(self.rate.period / RESOLUTION).0.max(1);
        match self.spent.last_mut() {
            // Merge into the last entry. Moving that entry's time forward can only hold work back,
            // never let too much through.
            Some((at, earlier)) if at.0 / bucket_width >= now.0 / bucket_width => {
                (*at, *earlier) = (now.max(*at), *earlier + count)
            }
            _ => self.spent.push((now, count)),
        }
    }
}
