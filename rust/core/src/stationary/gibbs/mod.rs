//! The Gibbs sampler, and the warm-up and batch means that serve every Markov chain.

pub(super) mod batches;
pub(super) mod chains;
mod exchange;
pub(super) mod mixing;
mod sampler;

pub use batches::Options;
pub use sampler::Gibbs;
