//! Exact sums by eliminating one variable at a time.
//!
//! A *variable* counts the calls, or the units, of classes whose routes are proportional. A
//! *factor* gives the weight of what has been summed out, as a table whose axes are non-negative
//! combinations of the variables left: a link's occupancy, a call count, or something between.
//! Each link starts as a factor that holds the Poisson classes which use it alone. A class with
//! other sources starts with a variable of its own.
//!
//! Blocking is never a difference of two sums. Beside its weights a factor has *channels*: for a
//! direction along its axes, the weight of the states in which its links would refuse that step.

mod axes;
mod fill;
mod lines;
mod passes;
mod plan;
mod planner;
mod rows;
mod search;

pub use passes::solve;
pub use plan::Plan;
pub use search::find_plan;
