//! The tokens in `needs` that the scheduler adds by itself. Each moves work into a partition of its
//! own, which is claimed by other rules, and which a process of format 1 leaves alone.

use super::record::Record;
use super::text::to_json;

/// Work that has lost this many attempts in a row may be what kills its process.
pub(crate) const ISOLATED_FROM_LOSSES: u32 = 2;

// These sort after `condition:`, so a partition's conditions stay at the start of its `needs`.
const KEYED: &str = "keyed";
const LISTED: &str = "keyed-listed";
const ISOLATED: &str = "isolated";

/// Whether a claim has yet seen work that has a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KeyStage {
    /// The work's key may be missing from the queue of keys.
    Unlisted,
    /// A claim has put the work's key into the queue of keys.
    Listed,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Marks {
    /// `None` for work that has no key.
    pub(crate) key: Option<KeyStage>,
    /// A process runs only one piece of such work at a time.
    pub(crate) isolated: bool,
}

impl Marks {
    pub(super) fn tokens(self) -> impl Iterator<Item = String> {
        let key = self.key.map(|stage| if stage == KeyStage::Listed { LISTED } else { KEYED });
        key.into_iter().chain(self.isolated.then_some(ISOLATED)).map(str::to_owned)
    }

    /// Sets the mark that `token` stands for. Returns false if `token` is no mark.
    pub(super) fn read(&mut self, token: &str) -> bool {
        match token {
            KEYED => self.key = Some(KeyStage::Unlisted),
            LISTED => self.key = Some(KeyStage::Listed),
            ISOLATED => self.isolated = true,
            _ => return false,
        }
        true
    }

    /// Replaces the marks in the encoded `needs`. All other tokens stay, even unknown ones.
    pub(crate) fn apply_to(self, needs: &str) -> String {
        let Ok(mut tokens) = serde_json::from_str::<Vec<String>>(needs) else {
            return needs.to_owned();
        };
        tokens.retain(|token| !Self::default().read(token));
        tokens.extend(self.tokens());
        tokens.sort_unstable();
        to_json(&tokens)
    }
}

impl Record {
    pub(crate) fn is_isolated(&self) -> bool {
        self.losses >= ISOLATED_FROM_LOSSES
    }

    /// Whether [`Self::with_current_marks`] could change the record.
    pub(crate) fn may_have_marks(&self) -> bool {
        self.key.is_some()
            || self.is_isolated()
            || [KEYED, ISOLATED].iter().any(|token| self.needs.contains(token))
    }

    /// The record with the marks that its key and losses call for. Work that has changed may be
    /// due at another time or under another key, so it becomes unlisted.
    pub(crate) fn with_current_marks(&self) -> Self {
        let key = self.key.is_some().then_some(KeyStage::Unlisted);
        let needs = Marks { key, isolated: self.is_isolated() }.apply_to(&self.needs);
        Self { needs, ..self.clone() }
    }
}
