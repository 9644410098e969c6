//! The flag with which one thread asks another to stop.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::error::{Error, ErrorKind, Result};

/// Asks a [`Session`](crate::Session) to stop, from any thread. Clones share one flag.
#[derive(Debug, Clone, Default)]
pub struct CancelToken(pub(crate) Arc<AtomicBool>);

impl CancelToken {
    /// A token that is not canceled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stops every session that holds this token, until it is [reset](CancelToken::reset).
    pub fn cancel(&self) {
        self.0.store(true, Relaxed);
    }

    /// Lets those sessions go on.
    pub fn reset(&self) {
        self.0.store(false, Relaxed);
    }

    /// Whether the token is canceled.
    #[inline]
    pub fn is_canceled(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.is_canceled() { Err(canceled()) } else { Ok(()) }
    }
}

pub fn canceled() -> Error {
    Error::of_kind(ErrorKind::Canceled, "the run was canceled")
}
