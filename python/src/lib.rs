//! `heatbath._core`, the extension module under the Python package. `_core.pyi` has its types.
//!
//! The package checks what users give it, and passes flat, contiguous arrays. This crate turns
//! those into calls of [`heatbath::bindings`], and [waits](waiting) for them without the GIL.

mod convert;
mod fit;
mod model;
mod session;
mod waiting;

use heatbath::ExitWhenFull;
use pyo3::prelude::*;

/// A failed allocation would otherwise abort, without the command's message and exit status.
#[global_allocator]
static ALLOCATOR: ExitWhenFull = ExitWhenFull;

#[pymodule]
mod _core {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::fit::{dpmm, gaussian, lasso, lda, probit};
    #[pymodule_export]
    use crate::model::{Draft, Model, from_bytes, of_variables, read};
    #[pymodule_export]
    use crate::session::{Session, answer_cases, report, sample, search};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const MAX_TOPICS: usize = heatbath::bindings::fits::MAX_TOPICS;

    #[pyfunction]
    fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| heatbath::bindings::run_command(arguments))
    }
}
