//! The policies. A new rule is one small function in `assignment` or `routing`.

mod admission;
mod assignment;
mod bitmap;
mod paths;
mod routing;
mod rules;
mod user;

pub use admission::{Channels, Units};
pub use bitmap::{Pairs, Words};
pub use paths::{Call, Paths};
pub use rules::{AnyRules, Rules};
pub(crate) use rules::{each_kind, each_quick_kind, with_rules};
