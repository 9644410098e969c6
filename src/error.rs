//! The crate's one error type.

use std::fmt;
use std::path::{Path, PathBuf};

/// What went wrong, with the file and line where they are known.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    file: Option<PathBuf>,
    line: Option<usize>,
    cause: String,
}

/// The kinds of [`Error`], for a program to match on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file, a model or a setting is malformed.
    BadInput,
    /// No state of positive weight agrees with the evidence, or the model has none at all.
    ImpossibleEvidence,
    /// The job is over a limit on size, memory or effort.
    Limit,
    /// The system failed to open, read or write a file.
    Io,
    /// The run was canceled.
    Canceled,
}

/// A result whose failure is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error of bad input, with the given cause and no place.
    pub fn new(cause: impl fmt::Display) -> Self {
        Self::of_kind(ErrorKind::BadInput, cause)
    }

    pub(crate) fn of_kind(kind: ErrorKind, cause: impl fmt::Display) -> Self {
        Self { kind, file: None, line: None, cause: cause.to_string() }
    }

    /// What kind of error this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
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
        Self::of_kind(ErrorKind::Io, error)
    }
}

/// Returns an [`Error`] with a formatted cause. It is of bad input unless a kind comes first, as
/// in `bail!(kind = Limit, "too large")`.
macro_rules! bail {
    (kind = $kind:ident, $($cause:tt)+) => {
        return Err($crate::error::Error::of_kind(
            $crate::error::ErrorKind::$kind,
            format_args!($($cause)+),
        ))
    };
    ($($cause:tt)+) => {
        return Err($crate::error::Error::new(format_args!($($cause)+)))
    };
}

/// As [`bail`], unless the condition holds. A kind comes before the cause, as there.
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
