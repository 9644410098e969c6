//! How a topic model is run and scored: its held-out tokens, its limits, and the chain to show.

use rand::{RngExt, SeedableRng};

use super::model::{Lda, LdaState};
use crate::error::{Result, ensure};
use crate::lanes::random::Stream;
use crate::minibatch::local_global::LocalGlobal;
use crate::model::Lists;
use crate::session::Options;

/// The sweeps of burn-in, and those kept, when no limit is given.
const SWEEPS: u64 = 500;
/// The log-weight costs a twentieth of a sweep, and hardly changes in one.
pub const TRACE_GRAIN: u64 = 5;

/// The tokens that are kept, and the `share` of them that are not. The split is the same for every
/// seed, so that runs can be compared.
pub fn hold_out(documents: &Lists<u32>, share: f64) -> Result<[Lists<u32>; 2]> {
    ensure!((0.0..=0.9).contains(&share), "--holdout must be from 0 to 0.9");
    let (mut rng, mut kept, mut held) =
        (Stream::seed_from_u64(0), Lists::default(), Lists::default());
    for words in documents.iter() {
        let (out, rest): (Vec<u32>, Vec<u32>) = words.iter().partition(|_| rng.random_bool(share));
        kept.push(rest);
        held.push(out);
    }
    Ok([kept, held])
}

/// Fills in what the caller has left open, and returns the chains.
pub fn set_usual_limits(options: &mut Options) -> usize {
    // Topic models have many modes, so chains seldom agree, and waiting for that is no rule.
    if options.time.is_none() && options.mcse.is_none() {
        options.sweeps.get_or_insert(SWEEPS);
    }
    options.usual_burn_in = options.sweeps.map(|sweeps| sweeps.min(SWEEPS));
    *options.chains.get_or_insert(1)
}

pub fn likeliest_state<'a>(model: &Lda, states: &'a [LdaState]) -> &'a LdaState {
    let weighed = states.iter().map(|state| (model.log_weight(state), state));
    weighed.max_by(|a, b| a.0.total_cmp(&b.0)).expect("there is a chain").1
}
