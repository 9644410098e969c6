//! One probability, from the tallies of all the chains.

use super::batches::Batches;
use super::tallies::Tally;
use crate::chain::EMPTY_SUM;

/// A mean of conditionals in single precision is off by about this share of itself.
const ROUNDING: f64 = 4e-6;

/// A probability pooled over chains.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    pub mean: f64,
    /// Its Monte Carlo standard error. NaN with a single batch of a single chain.
    pub mcse: f64,
    /// The variance of the chains' own means. NaN with a single chain.
    pub spread: f64,
    /// What that would be by the chains' batches, if they all sampled the same distribution.
    pub chance_spread: f64,
    pub chains: f64,
}

impl Estimate {
    /// From the variance of the mean that the batches give, and the spread of the chains.
    pub fn pooled(mean: f64, within: f64, spread: f64, chains: f64) -> Self {
        // The batches give the steadier figure. The chains' spread takes over once it is more than
        // chance would make it, as it is when they are stuck apart.
        let (between, chance) = (spread / chains, 1.0 + 4.0 * (2.0 / (chains - 1.0)).sqrt());
        let trust_batches = within.is_finite() && (between.is_nan() || between <= chance * within);
        Self {
            mean: mean.clamp(0.0, 1.0),
            mcse: if trust_batches { within } else { between }.sqrt(),
            spread,
            chance_spread: within * chains,
            chains,
        }
    }

    /// That of being at any other state.
    pub fn complement(self) -> Self {
        Self { mean: 1.0 - self.mean, ..self }
    }

    /// The standard error to report, which is no less than that of rounding.
    pub fn error(&self) -> f32 {
        let rounding = ROUNDING * self.mean.min(1.0 - self.mean);
        (if self.mcse < rounding { rounding } else { self.mcse }) as f32
    }
}

/// Pools the chains' tallies of one state. All batches must be closed.
pub fn pool_tallies(chains: &[Tally], batches: &Batches) -> Estimate {
    pool(chains.iter().copied(), batches)
}

/// Appends the estimate of every state of a variable, from its tallies as they are read.
pub fn pool_states(
    tallies: &[Tally],
    chains: usize,
    batches: &Batches,
    estimates: &mut Vec<Estimate>,
) {
    if tallies.len() == chains {
        estimates.extend(pool_binary(tallies, batches));
    } else {
        estimates.extend(tallies.chunks(chains).map(|chains| pool_tallies(chains, batches)));
    }
}

/// From the tallies of state 1.
fn pool_binary(chains: &[Tally], batches: &Batches) -> [Estimate; 2] {
    if chains[0].is_of_complement() {
        let zero = pool(chains.iter().map(|tally| tally.complement()), batches);
        [zero, zero.complement()]
    } else {
        let one = pool_tallies(chains, batches);
        [one.complement(), one]
    }
}

fn pool(chains: impl ExactSizeIterator<Item = Tally> + Clone, batches: &Batches) -> Estimate {
    let (count, (sweeps, squares)) = (chains.len() as f64, batches.closed());
    let means = chains.clone().map(|tally| tally.mean(sweeps));
    let mean = means.clone().sum::<f64>() / count;
    let spread: f64 = means.map(|own| (own - mean).powi(2)).sum();
    let scatter: f64 = chains.map(|tally| f64::from(tally.scatter).powi(2)).sum();

    let within = scatter / (count * count * (sweeps * sweeps - squares));
    let estimate = Estimate::pooled(mean, within, spread / (count - 1.0), count);
    // Nothing but empty sums makes a mean this small. What is unknown stays so.
    if mean < 10.0 * f64::from(EMPTY_SUM) {
        return Estimate::pooled(0.0, 0.0 * within, 0.0 * estimate.spread, count);
    }
    estimate
}
