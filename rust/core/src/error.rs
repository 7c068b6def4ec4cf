//! What can go wrong.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, thiserror::Error, Serialize, Deserialize)]
pub enum Error {
    /// The network or an option is invalid.
    #[error("{0}")]
    Input(Message),
    /// The method cannot be applied to this network. Says why, and what would work.
    #[error("{0}")]
    Method(Message),
    /// A user's rule gave no answer to the `request`. The caller may know more of the `cause`,
    /// such as the exception that the rule raised.
    #[error("{request}, the rule failed: {cause}")]
    RuleFailed { request: Message, cause: String },
    /// Work was cut short by [`crate::run::Stop`].
    #[error("stopped before there was a result")]
    Stopped,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// The error with its classes and links numbered as in another network.
    #[must_use]
    pub fn renumbered(
        mut self,
        class: impl Fn(usize) -> usize,
        link: impl Fn(usize) -> usize,
    ) -> Self {
        if let Self::Input(message)
        | Self::Method(message)
        | Self::RuleFailed { request: message, .. } = &mut self
        {
            for piece in &mut message.0 {
                match piece {
                    Piece::Class(number) => *number = class(*number),
                    Piece::Link(number) => *number = link(*number),
                    Piece::Text(_) => {}
                }
            }
        }
        self
    }
}

/// A sentence in which classes and links stay numbers, since only the caller knows their names.
///
/// Plain text converts with `into`. Otherwise the pieces are chained:
/// `Message::from("the twist of ").class(3).then(" is negative")`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Message(pub Vec<Piece>);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Piece {
    Text(String),
    /// Reads as "class" and its name.
    Class(usize),
    /// Reads as "link" and its name.
    Link(usize),
}

impl Message {
    /// A sentence that starts with the class.
    pub fn of_class(class: usize) -> Self {
        Self::default().class(class)
    }

    /// A sentence that starts with the link.
    pub fn of_link(link: usize) -> Self {
        Self::default().link(link)
    }

    #[must_use]
    pub fn class(mut self, class: usize) -> Self {
        self.0.push(Piece::Class(class));
        self
    }

    #[must_use]
    pub fn link(mut self, link: usize) -> Self {
        self.0.push(Piece::Link(link));
        self
    }

    #[must_use]
    pub fn then(mut self, more: impl Into<Self>) -> Self {
        self.0.extend(more.into().0);
        self
    }
}

impl From<String> for Message {
    fn from(text: String) -> Self {
        Self(vec![Piece::Text(text)])
    }
}

impl From<&str> for Message {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl fmt::Display for Message {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|piece| match piece {
            Piece::Text(text) => out.write_str(text),
            Piece::Class(class) => write!(out, "class {class}"),
            Piece::Link(link) => write!(out, "link {link}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn renumbering_leaves_text_alone() {
        let message = Message::of_class(1).then(" named 'link 2' fills ").link(2);
        let error = Error::Method(message).renumbered(|class| class + 10, |link| link + 20);
        assert_eq!(error.to_string(), "class 11 named 'link 2' fills link 22");
    }
}
