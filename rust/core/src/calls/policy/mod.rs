//! The policies. A new rule is one small function in `assignment` or `routing`.

mod admission;
mod assignment;
mod bitmap;
mod call;
mod candidates;
mod cause;
mod choices;
mod interference;
mod paths;
mod room;
mod routing;
mod rules;
mod sizes;
mod user;

pub use admission::{Channels, FreeRuns, Units};
pub use bitmap::{Pairs, Words};
pub use call::Call;
pub use cause::{ByCause, Cause};
pub use choices::Choice;
pub use paths::Paths;
pub use rules::{AnyRules, Rules};
pub(crate) use rules::{each_kind, each_quick_kind, with_rules};
pub use user::History;
