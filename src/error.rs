//! The crate's one error type.

use std::fmt;
use std::path::{Path, PathBuf};

/// What went wrong, with the file and line where they are known.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    file: Option<PathBuf>,
    line: Option<usize>,
    cause: String,
    is_interruption: bool,
}

/// A result whose failure is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error with the given cause and no place.
    pub fn new(cause: impl fmt::Display) -> Self {
        Self { file: None, line: None, cause: cause.to_string(), is_interruption: false }
    }

    /// A run has stopped on a signal, with its checkpoint written.
    pub(crate) fn interruption(sweep: u64) -> Self {
        let cause = format_args!(
            "stopped by a signal at sweep {sweep}; go on from this checkpoint with --resume"
        );
        Self { is_interruption: true, ..Self::new(cause) }
    }

    pub(crate) fn is_interruption(&self) -> bool {
        self.is_interruption
    }

    /// Names the line, unless one is named already.
    pub(crate) fn at_line(mut self, line: usize) -> Self {
        self.line.get_or_insert(line);
        self
    }

    /// Forgets a line that was counted within a fragment of the file.
    pub(crate) fn without_line(self) -> Self {
        Self { line: None, ..self }
    }

    /// Names the file, unless one is named already.
    pub(crate) fn in_file(mut self, file: &Path) -> Self {
        self.file.get_or_insert_with(|| file.to_owned());
        self
    }

    /// Puts the thing that was being handled in front of the cause.
    pub(crate) fn about(mut self, subject: impl fmt::Display) -> Self {
        self.cause = format!("{subject}: {}", self.cause);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{}, line {line}: ", file.display())?,
            (Some(file), None) => write!(f, "{}: ", file.display())?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        f.write_str(&self.cause)
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::new(error)
    }
}

/// Returns an [`Error`] with a formatted cause.
macro_rules! bail {
    ($($cause:tt)+) => {
        return Err($crate::error::Error::new(format_args!($($cause)+)))
    };
}

/// Returns an [`Error`] with a formatted cause unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($cause:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            $crate::error::bail!($($cause)+);
        }
    }};
}

pub(crate) use {bail, ensure};

/// Runs `work`, and blames `file` for any error that does not name one.
pub(crate) fn with_file<T>(file: &Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    work().map_err(|error| error.in_file(file))
}
