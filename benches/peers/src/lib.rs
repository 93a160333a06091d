//! What the comparison benchmarks share: statistics, tables, and the report that sets workhive
//! beside its peers.
//!
//! ```
//! use workhive_peers::{Comparison, Report, Role, Series};
//!
//! let series = |contender, role, samples: [f64; 3]| Series { contender, role, samples: samples.into() };
//! let report = Report::new(vec![Comparison {
//!     workload: "ask",
//!     threads: 1,
//!     unit: "ns",
//!     series: vec![
//!         series("ours", Role::Subject, [10.0, 12.0, 11.0]),
//!         series("theirs", Role::Rival, [20.0, 24.0, 90.0]),
//!     ],
//! }]);
//! assert!(report.summary().to_string().contains("0.50×"));
//! ```

mod comparison;
mod report;
pub mod stats;
mod table;

pub use comparison::{Comparison, Ratio, Role, Series};
pub use report::Report;
pub use table::{Align, MISSING, Table, figure};
