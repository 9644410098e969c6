//! The signals with which a scheduler or a person asks a run to stop.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::{consts, flag};

use crate::machine::CancelToken;

/// From now on SIGTERM, SIGINT and SIGUSR1 only cancel the token. A second SIGINT still ends the
/// process.
pub fn listen(cancel: &CancelToken) -> std::io::Result<()> {
    let interrupted = Arc::new(AtomicBool::new(false));
    flag::register_conditional_default(consts::SIGINT, interrupted.clone())?;
    flag::register(consts::SIGINT, interrupted)?;
    flag::register(consts::SIGINT, cancel.0.clone())?;
    flag::register(consts::SIGTERM, cancel.0.clone())?;
    #[cfg(unix)]
    flag::register(consts::SIGUSR1, cancel.0.clone())?;
    Ok(())
}
