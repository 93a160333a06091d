//! What must hold for work to run.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use super::ids::NodeId;
use super::marks::Marks;
use super::text::to_json;

/// The network that work needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Network {
    /// Any that is reachable.
    Any,
    /// One that is reachable and not known to be metered.
    Unmetered,
}

/// One thing that must hold for work to run. It is judged by the process that would run the work.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Constraint {
    /// There is such a network.
    Network(Network),
    /// The machine is on mains power, or has no battery.
    Charging,
    /// The machine is on mains power, or its batteries are over 15%.
    BatteryNotLow,
    /// The disk has 5% or 500 MiB available.
    StorageNotLow,
    /// The machine's processors are mostly unused.
    Idle,
    /// The application has [set](crate::scheduler::Scheduler::set_condition) this condition.
    Condition(String),
}

impl Constraint {
    /// The constraints that the system's sensors decide, with their stored names.
    pub(crate) const SYSTEM: [(Self, &str); 6] = [
        (Self::Network(Network::Any), "network"),
        (Self::Network(Network::Unmetered), "unmetered-network"),
        (Self::Charging, "charging"),
        (Self::BatteryNotLow, "battery-not-low"),
        (Self::StorageNotLow, "storage-not-low"),
        (Self::Idle, "idle"),
    ];

    pub(crate) fn stored_name(&self) -> String {
        match self {
            Self::Condition(name) => format!("condition:{name}"),
            _ => Self::SYSTEM
                .iter()
                .filter(|(known, _)| known == self)
                .map(|(_, token)| *token)
                .collect(),
        }
    }

    fn from_token(token: &str) -> Option<Self> {
        let system = Self::SYSTEM
            .into_iter()
            .find(|(_, known)| *known == token)
            .map(|(constraint, _)| constraint);
        system.or_else(|| {
            token.strip_prefix("condition:").map(|name| Self::Condition(name.to_owned()))
        })
    }
}

impl fmt::Display for Constraint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Condition(name) => write!(f, "condition {name:?}"),
            _ => f.write_str(&self.stored_name()),
        }
    }
}

/// All that must hold for work to run. If one of them is lost mid-run, the work is stopped and
/// queued again, and the attempt does not count.
///
/// ```
/// use workhive::scheduler::{Constraints, Network};
///
/// let constraints = Constraints::new().network(Network::Unmetered).charging().condition("signed-in");
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Constraints(pub(crate) BTreeSet<Constraint>);

impl Constraints {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Needs such a network.
    pub fn network(self, network: Network) -> Self {
        self.and(Constraint::Network(network))
    }

    /// Needs mains power. A machine without a battery has it.
    pub fn charging(self) -> Self {
        self.and(Constraint::Charging)
    }

    /// Needs mains power, or batteries that are over 15%.
    pub fn battery_not_low(self) -> Self {
        self.and(Constraint::BatteryNotLow)
    }

    /// Needs a disk that has 5% or 500 MiB available.
    pub fn storage_not_low(self) -> Self {
        self.and(Constraint::StorageNotLow)
    }

    /// Needs a machine whose processors are mostly unused.
    pub fn idle(self) -> Self {
        self.and(Constraint::Idle)
    }

    /// Needs a condition that the application [sets](crate::scheduler::Scheduler::set_condition).
    pub fn condition(self, name: impl Into<String>) -> Self {
        self.and(Constraint::Condition(name.into()))
    }

    fn and(mut self, constraint: Constraint) -> Self {
        self.0.insert(constraint);
        self
    }
}

/// Whether each constraint holds. A constraint that is missing from the map does not hold.
pub(crate) type ConstraintValues = BTreeMap<Constraint, bool>;

/// What work needs of the process that runs it. Equal needs encode to equal text, so the store can
/// partition work by that text.
#[derive(Clone, Debug, Default)]
pub(crate) struct Needs {
    pub(crate) constraints: BTreeSet<Constraint>,
    /// Ephemeral work needs the process that scheduled it.
    pub(crate) process: Option<NodeId>,
    pub(crate) marks: Marks,
}

/// A token in the needs of work that a process of format 1 would run wrongly. Such a process takes
/// it for a condition that never holds.
const FORMAT_2: &str = "format:2";

impl Needs {
    /// How the token of a named condition begins in the encoded needs.
    pub(crate) const CONDITION: &str = "\"condition:";

    /// Adds to encoded needs the token that keeps processes of format 1 from running the work.
    pub(super) fn with_format_2(text: &str) -> String {
        let mut tokens: BTreeSet<String> = serde_json::from_str(text).unwrap_or_default();
        tokens.insert(FORMAT_2.to_owned());
        to_json(&tokens)
    }

    pub(crate) fn encode(&self) -> String {
        let process = self.process.map(|node| format!("process:{}", node.0));
        let mut tokens: Vec<_> =
            self.constraints.iter().map(Constraint::stored_name).chain(process).collect();
        tokens.extend(self.marks.tokens());
        tokens.sort_unstable();
        to_json(&tokens)
    }

    /// Text that is not understood becomes a condition of that name, so the work waits and reports
    /// what it waits for.
    pub(crate) fn decode(text: &str) -> Self {
        let mut needs = Self::default();
        for token in serde_json::from_str(text).unwrap_or_else(|_| vec![text.to_owned()]) {
            match token.strip_prefix("process:").and_then(|node| node.parse().ok()) {
                Some(node) => needs.process = Some(NodeId(node)),
                None if needs.marks.read(&token) => {}
                None if token == FORMAT_2 => {}
                None => {
                    _ = needs.constraints.insert(
                        Constraint::from_token(&token).unwrap_or(Constraint::Condition(token)),
                    )
                }
            }
        }
        needs
    }

    pub(crate) fn unmet<'a>(
        &'a self,
        values: &'a ConstraintValues,
    ) -> impl Iterator<Item = &'a Constraint> {
        self.constraints.iter().filter(|constraint| values.get(constraint) != Some(&true))
    }

    pub(crate) fn allows_node(&self, node: NodeId) -> bool {
        self.process.is_none_or(|process| process == node)
    }
}
