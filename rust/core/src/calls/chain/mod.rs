//! Exact answers under any policy, from the Markov chain of the calls in progress.
//!
//! | File | Job |
//! |---|---|
//! | `parts` | Splits the network into parts whose chains are independent |
//! | `transitions` | What can happen in one state, as the policy decides it |
//! | `states` | Every state that a part can reach, after a quick bound on their number |
//! | `stationary` | The stationary law, by `gth` or `multilevel` on the matrix of `rates` |
//! | `figures` | Blocking, time congestion, blame and path shares from that law |
//! | `estimator` | All parts within one `budget`: the method `exact` |

mod budget;
mod estimator;
mod figures;
mod gth;
mod multilevel;
mod never_refused;
mod parts;
mod rates;
mod states;
mod stationary;
mod transitions;

pub use estimator::Chains;
