//! Every choice between estimators, and the one way of dividing classes between two.

mod chains_or_sampled;
mod convolution_or_chains;
pub mod direct_or_splitting;
mod division;
mod exact_or_sampled;
mod gibbs_or_annealing;
mod phase;
mod rest;

pub use chains_or_sampled::ChainsOrSampled;
pub use convolution_or_chains::ConvolutionOrChains;
pub use exact_or_sampled::ExactOrSampled;
pub use gibbs_or_annealing::GibbsOrAnnealing;
