//! Mains power and battery level.

use starship_battery::{Battery, Manager, State};

/// The highest charge, in percent, that counts as low.
const LOW: f32 = 15.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Power {
    /// The machine runs on mains, whether or not a battery is taking charge.
    pub(crate) charging: bool,
    /// The machine runs on batteries that together hold 15% or less.
    pub(crate) battery_low: bool,
}

/// Reads the machine's batteries.
///
/// A battery that cannot be read is left out, and a machine with none counts as charging: servers
/// and containers often have no power information at all, and they run on mains.
pub(crate) fn power() -> Power {
    let batteries = Manager::new().and_then(|manager| manager.batteries());
    let readings: Vec<_> = batteries.into_iter().flatten().flatten().map(Reading::from).collect();
    decide(&readings)
}

struct Reading {
    state: State,
    /// From 0 to 1.
    charge: f32,
    /// In joules, or 0 if the battery does not say.
    capacity: f32,
}

impl From<Battery> for Reading {
    fn from(battery: Battery) -> Self {
        Self {
            state: battery.state(),
            charge: battery.state_of_charge().value,
            capacity: battery.energy_full().value,
        }
    }
}

fn decide(batteries: &[Reading]) -> Power {
    let any = |state| batteries.iter().any(|battery| battery.state == state);
    // A battery held at its charge limit on mains reports `Paused` or `Unknown`.
    let draining = any(State::Discharging) || (any(State::Empty) && !any(State::Full));
    let charging = any(State::Charging) || !draining;
    Power { charging, battery_low: !charging && percent(batteries) <= LOW }
}

/// The charge of all the batteries together, in whole percent.
fn percent(batteries: &[Reading]) -> f32 {
    let sized = batteries.iter().all(|battery| battery.capacity > 0.0);
    let weight = |battery: &Reading| if sized { battery.capacity } else { 1.0 };
    let held: f32 = batteries.iter().map(|battery| battery.charge * weight(battery)).sum();
    (100.0 * held / batteries.iter().map(weight).sum::<f32>()).round()
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAINS: Power = Power { charging: true, battery_low: false };
    const BATTERY: Power = Power { charging: false, battery_low: false };
    const LOW_BATTERY: Power = Power { charging: false, battery_low: true };

    fn battery(state: State, charge: f32) -> Reading {
        Reading { state, charge, capacity: 1000.0 }
    }

    #[test]
    fn no_battery_counts_as_charging() {
        assert_eq!(decide(&[]), MAINS);
    }

    #[test]
    fn a_battery_that_rests_on_mains_counts_as_charging() {
        assert_eq!(decide(&[battery(State::Full, 1.0)]), MAINS);
        assert_eq!(decide(&[battery(State::Paused, 0.8)]), MAINS);
        assert_eq!(decide(&[battery(State::Unknown, 0.8)]), MAINS);
    }

    #[test]
    fn low_is_fifteen_percent_or_less_and_not_charging() {
        assert_eq!(decide(&[battery(State::Discharging, 0.16)]), BATTERY);
        assert_eq!(decide(&[battery(State::Discharging, 0.15)]), LOW_BATTERY);
        assert_eq!(decide(&[battery(State::Empty, 0.0)]), LOW_BATTERY);
        assert_eq!(decide(&[battery(State::Charging, 0.02)]), MAINS);
    }

    #[test]
    fn several_batteries_count_as_one() {
        let draining = || battery(State::Discharging, 0.05);
        assert_eq!(decide(&[draining(), battery(State::Full, 1.0)]), BATTERY);
        assert_eq!(decide(&[draining(), battery(State::Charging, 0.1)]), MAINS);

        let small = Reading { capacity: 50.0, ..battery(State::Full, 1.0) };
        assert_eq!(decide(&[draining(), small]), LOW_BATTERY);
    }

    #[test]
    fn a_battery_of_unknown_size_goes_by_its_percentage() {
        let reading = Reading { capacity: 0.0, ..battery(State::Discharging, 0.1) };
        assert_eq!(decide(&[reading]), LOW_BATTERY);
    }

    #[test]
    fn this_machine_is_not_both_charging_and_low() {
        assert!([MAINS, BATTERY, LOW_BATTERY].contains(&power()));
    }
}
