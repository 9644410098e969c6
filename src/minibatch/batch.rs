//! The batch size.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result, bail};

/// How many local updates come between global ones. It parses from `auto`, `full`, `16` or `1/4`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Batch {
    /// Chosen by measurement.
    #[default]
    Auto,
    /// All of them.
    Full,
    /// This many.
    Locals(usize),
    /// One, for every this many global updates.
    Globals(usize),
}

impl Batch {
    /// The local and the global updates of one round.
    pub(super) fn round(self, locals: usize) -> (usize, usize) {
        match self {
            Self::Auto | Self::Full => (locals.max(1), 1),
            Self::Locals(count) => (count.min(locals).max(1), 1),
            Self::Globals(count) => (1, count.max(1)),
        }
    }

    /// The global updates in a sweep, which updates each local variable once.
    pub(super) fn iterations(self, locals: usize) -> usize {
        let (batch, globals) = self.round(locals);
        locals.max(1).div_ceil(batch) * globals
    }
}

impl FromStr for Batch {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let count = |text: &str| {
            text.parse::<u32>().ok().filter(|&count| count > 0).map(|count| count as usize)
        };
        Ok(
            match (
                text.to_ascii_lowercase().as_str(),
                count(text),
                text.strip_prefix("1/").and_then(count),
            ) {
                ("auto", ..) => Self::Auto,
                ("full", ..) => Self::Full,
                (_, Some(locals), _) => Self::Locals(locals),
                (_, _, Some(globals)) => Self::Globals(globals),
                _ => {
                    bail!("expected auto, full, a positive whole number, or a fraction such as 1/4")
                }
            },
        )
    }
}

impl fmt::Display for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Full => f.write_str("full"),
            Self::Locals(count) => write!(f, "{count}"),
            Self::Globals(count) => write!(f, "1/{count}"),
        }
    }
}
