//! What can go wrong.

/// In a message, `class #3` and `link #7` stand for names, which the caller fills in.
#[derive(Debug, Clone, thiserror::Error, serde::Serialize, serde::Deserialize)]
pub enum Error {
    /// The network or an option is invalid.
    #[error("{0}")]
    Input(String),
    /// The method cannot be applied to this network. Says why, and what would work.
    #[error("{0}")]
    Method(String),
    /// Work was cut short by [`crate::run::Stop`].
    #[error("stopped before there was a result")]
    Stopped,
}

pub type Result<T> = std::result::Result<T, Error>;
