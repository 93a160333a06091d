//! Whether constraints hold in this process: what the system says, unless the application overrides
//! it.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;

use super::system::System;
use crate::scheduler::model::{Constraint, ConstraintValues};

/// What the application says of a constraint, through
/// [`Scheduler::override_constraint`](crate::scheduler::Scheduler::override_constraint).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Override {
    /// It holds.
    Met,
    /// It does not hold.
    Unmet,
    /// The system judges it again. A named condition, which has no other source, does not hold.
    Clear,
}

pub(crate) struct Conditions {
    pub(crate) system: System,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The system's constraints that the application has overridden. Their values are in `values`.
    overridden: BTreeSet<Constraint>,
    /// The last sensor readings for the constraints that the constraint monitor watches.
    readings: ConstraintValues,
    /// The readings with the overrides applied, and the named conditions that hold.
    values: Arc<ConstraintValues>,
    /// An earlier version of `values`, with the changes that it lacks. A claim often holds a
    /// snapshot of `values` during a change, and bringing this up to date then saves a copy.
    spare: Option<(Arc<ConstraintValues>, Vec<Update>)>,
}

type Update = (Constraint, Option<bool>);

fn apply(values: &mut Arc<ConstraintValues>, (constraint, value): Update) {
    match value {
        Some(holds) => Arc::make_mut(values).insert(constraint, holds),
        None => Arc::make_mut(values).remove(&constraint),
    };
}

impl State {
    /// Gives whether the value changed.
    fn set(&mut self, constraint: &Constraint, value: Option<bool>) -> bool {
        if self.values.get(constraint).copied() == value {
            return false;
        }
        if Arc::strong_count(&self.values) > 1 {
            let in_use = (self.values.clone(), Vec::new());
            if let Some((spare, missed)) = self.spare.replace(in_use) {
                self.values = spare;
                missed.into_iter().for_each(|update| apply(&mut self.values, update));
            }
        }
        apply(&mut self.values, (constraint.clone(), value));
        // Past this length, a copy costs less than the changes.
        self.spare.take_if(|(_, missed)| missed.len() > self.values.len());
        if let Some((_, missed)) = &mut self.spare {
            missed.push((constraint.clone(), value));
        }
        true
    }
}

impl Conditions {
    pub(crate) fn new(system: System) -> Self {
        Self { system, state: Mutex::default() }
    }

    /// Gives whether the constraint's value changed.
    pub(crate) fn set_override(&self, constraint: &Constraint, value: Override) -> bool {
        let mut state = self.state.lock();
        let value = match (constraint, value) {
            (Constraint::Condition(_), _) => (value == Override::Met).then_some(true),
            (_, Override::Clear) => {
                state.overridden.remove(constraint);
                state.readings.get(constraint).copied()
            }
            _ => {
                state.overridden.insert(constraint.clone());
                Some(value == Override::Met)
            }
        };
        state.set(constraint, value)
    }

    /// A snapshot of the last readings with the overrides applied. It has only those named
    /// conditions that hold. No sensor is read, and nothing is copied.
    pub(crate) fn values(&self) -> Arc<ConstraintValues> {
        self.state.lock().values.clone()
    }

    /// Those of `constraints` that are neither named conditions nor overridden.
    pub(crate) fn needing_sensors(
        &self,
        mut constraints: BTreeSet<Constraint>,
    ) -> BTreeSet<Constraint> {
        let state = self.state.lock();
        constraints.retain(|constraint| {
            !matches!(constraint, Constraint::Condition(_))
                && !state.overridden.contains(constraint)
        });
        constraints
    }

    /// The known values of `constraints`, plus fresh readings for those that have none. A build
    /// without sensors gives only the overrides, so a missing value there means "no sensor".
    pub(crate) async fn evaluate(&self, constraints: BTreeSet<Constraint>) -> ConstraintValues {
        let (mut values, mut unknown) = (ConstraintValues::new(), BTreeSet::new());
        {
            let state = self.state.lock();
            for constraint in constraints {
                let is_set = System::HAS_SENSORS
                    || matches!(constraint, Constraint::Condition(_))
                    || state.overridden.contains(&constraint);
                match state.values.get(&constraint).filter(|_| is_set) {
                    Some(&holds) => _ = values.insert(constraint, holds),
                    None => _ = unknown.insert(constraint),
                }
            }
        }
        if System::HAS_SENSORS {
            values.extend(self.system.read(self.needing_sensors(unknown)).await);
        }
        values
    }

    /// Reads the sensors for `constraints`, and replaces all earlier readings with the result.
    /// Gives the constraints whose values changed.
    pub(crate) async fn refresh(&self, constraints: BTreeSet<Constraint>) -> Vec<Constraint> {
        let readings = self.system.read(constraints).await;
        let mut state = self.state.lock();
        state.readings = readings;
        let is_changed = |constraint: &Constraint| {
            let reading = state.readings.get(constraint).copied();
            !state.overridden.contains(constraint) && state.set(constraint, reading)
        };
        Constraint::SYSTEM
            .into_iter()
            .map(|(constraint, _)| constraint)
            .filter(is_changed)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn snapshots_keep_their_values_and_two_maps_serve_all_changes() {
        let (mut state, mut expected) = (State::default(), ConstraintValues::new());
        let condition = |number: usize| Constraint::Condition(number.to_string());
        let mut maps = BTreeSet::new();
        for step in 0..500 {
            let (snapshot, before) = (state.values.clone(), expected.clone());
            let holds = step < 50 || step % 3 > 0;
            state.set(&condition(step % 50), holds.then_some(true));
            expected.insert(condition(step % 50), true);
            expected.retain(|it, _| holds || *it != condition(step % 50));
            assert_eq!((&*snapshot, &*state.values), (&before, &expected));
            // A copy would give this name a new address.
            if let Some((Constraint::Condition(name), _)) = state.values.first_key_value()
                && (10..50).contains(&step)
            {
                maps.insert(name.as_ptr());
            }
        }
        assert_eq!(maps.len(), 2);
    }
}
