//! One probability, from the tallies of all the chains.

use super::batches::Batches;
use super::tallies::Tally;

/// A probability pooled over chains.
#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    pub mean: f64,
    /// Its Monte Carlo standard error. NaN with a single batch of a single chain.
    pub mcse: f64,
    /// The variance of the chains' own means. NaN with a single chain.
    pub spread: f64,
}

impl Estimate {
    /// From the variance of the mean that the batches give, and the spread of `count` chains.
    pub fn pooled(mean: f64, within: f64, spread: f64, count: f64) -> Self {
        // The batches give the steadier figure. The chains' spread takes over once it is more than
        // chance would make it, as it is when they are stuck apart.
        let (between, chance) = (spread / count, 1.0 + 4.0 * (2.0 / (count - 1.0)).sqrt());
        let trust_batches = within.is_finite() && (between.is_nan() || between <= chance * within);
        Self {
            mean: mean.clamp(0.0, 1.0),
            mcse: if trust_batches { within } else { between }.sqrt(),
            spread,
        }
    }
}

/// Pools the chains' tallies of one state. All batches must be closed.
pub fn pool_tallies(chains: &[Tally], batches: &Batches) -> Estimate {
    let (count, (sweeps, squares)) = (chains.len() as f64, batches.closed());
    let mean = chains.iter().map(|tally| tally.total).sum::<f64>() / (count * sweeps);
    let spread: f64 = chains.iter().map(|tally| (tally.total / sweeps - mean).powi(2)).sum();
    let scatter: f64 = chains.iter().map(|tally| f64::from(tally.scatter.max(0.0))).sum();

    let within = scatter / (count * count * (sweeps * sweeps - squares));
    Estimate::pooled(mean, within, spread / (count - 1.0), count)
}
