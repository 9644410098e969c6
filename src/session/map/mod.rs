//! The most probable state: what max-product proves, and what a [search](crate::search) finds.
//!
//! The [`run`] keeps an [`incumbent`] from its first moment, so that it can stop at any. It ends in
//! a [`result`].

mod incumbent;
mod result;
mod run;

pub use result::{BestState, Improvement, MapSummary};
pub use run::MapRun;

use super::context::Context;
use super::options::Options;
use crate::error::Result;
use crate::machine::CancelToken;
use crate::model::Model;

/// Finds the most probable joint state of a model, given its evidence.
///
/// Of the options, `time`, `sweeps`, `seed`, `threads` and `placement` apply. With no limit, the
/// search ends once it has long stopped gaining. Fails if the evidence is shown to be impossible,
/// or if the search would not fit in memory.
///
/// ```
/// use heatbath::{Model, Options};
///
/// let model = Model::read("datasets/sprinkler.uai")?;
/// let best = heatbath::map(&model, &Options::default())?;
/// assert!(best.is_optimal());
/// assert_eq!(model.log_weight(best.state())?, best.log_weight());
/// # Ok::<(), heatbath::Error>(())
/// ```
pub fn map(model: &Model, options: &Options) -> Result<BestState> {
    map_until(model, options, &CancelToken::new())
}

/// As [`map`], but once the token is canceled it returns the best state so far.
pub fn map_until(model: &Model, options: &Options, token: &CancelToken) -> Result<BestState> {
    let context = Context { cancel: token.clone(), ..Context::new(options)? };
    let workers = context.workers.clone();
    workers.install(|| MapRun::new(model, options, context)?.run(&mut |_| Ok(())))
}
