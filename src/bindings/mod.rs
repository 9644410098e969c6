//! What the Python package calls, in terms of flat arrays. It is no part of the library's
//! interface, and changes with that package.
//!
//! A [`Call`] runs on leased workers while its caller stays free to watch it. It works on
//! [`models`], or is one of the [`runs`], or answers [`cases`], or is one of the [`fits`]. Its
//! result is a [`Record`].

mod call;
pub mod cases;
mod draws;
pub mod fits;
pub mod models;
mod record;
pub mod runs;

pub use call::{Call, Lease, Monitor};
pub use draws::WantedDraws;
pub use record::{Field, Record};

pub use crate::cli::run_command;
pub use crate::session::Context;
