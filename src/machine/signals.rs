//! The signals with which a scheduler or a person asks a run to stop.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

static STOPPING: OnceLock<Arc<AtomicBool>> = OnceLock::new();

/// From now on SIGTERM, SIGINT and SIGUSR1 only raise a flag. A second SIGINT still ends the
/// process.
pub fn listen() -> std::io::Result<()> {
    use signal_hook::{consts, flag};

    let stopping = STOPPING.get_or_init(Arc::default);
    let interrupted = Arc::new(AtomicBool::new(false));
    flag::register_conditional_default(consts::SIGINT, interrupted.clone())?;
    flag::register(consts::SIGINT, interrupted)?;
    #[cfg(unix)]
    flag::register(consts::SIGUSR1, stopping.clone())?;
    [consts::SIGTERM, consts::SIGINT]
        .into_iter()
        .try_for_each(|signal| flag::register(signal, stopping.clone()).map(drop))
}

#[inline]
pub fn is_stopping() -> bool {
    STOPPING.get().is_some_and(|flag| flag.load(Relaxed))
}
