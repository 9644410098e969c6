//! Autocorrelation, and the effective sample sizes that follow from it.

use rustfft::FftPlanner;
use rustfft::num_complex::Complex;

use super::draws::{Draws, map, mean, quantile, rank_normalize, sorted, split, usable, variances};

/// The effective number of draws for the center of a distribution (Vehtari and others, 2021).
///
/// `None` if a chain has under 4 draws, or a draw is not finite.
pub fn ess_bulk(chains: &[impl AsRef<[f64]>]) -> Option<f64> {
    Some(ess(&rank_normalize(&split(&usable(chains)?))))
}

/// The lesser of the effective numbers of draws for the 5% and 95% quantiles. See [`ess_bulk`].
pub fn ess_tail(chains: &[impl AsRef<[f64]>]) -> Option<f64> {
    let chains = usable(chains)?;
    let all = sorted(&chains);
    let [low, high] = [0.05, 0.95]
        .map(|tail| quantile(&all, tail))
        .map(|bound| ess(&split(&map(&chains, |draw| f64::from(draw <= bound)))));
    Some(low.min(high))
}

/// The integrated autocorrelation time, in draws: how many are worth one independent draw of the
/// mean. See [`ess_bulk`].
pub fn autocorrelation_time(chains: &[impl AsRef<[f64]>]) -> Option<f64> {
    Some(time(&split(&usable(chains)?)))
}

/// The autocorrelation at each lag, over all the chains (equation 10).
pub fn autocorrelation(chains: &Draws) -> Vec<f64> {
    let (len, (within, whole)) = (chains[0].len(), variances(chains));
    let (size, mut planner) = ((2 * len).next_power_of_two(), FftPlanner::new());
    let (transform, mut power) = (planner.plan_fft_forward(size), vec![Complex::from(0.0); size]);
    for chain in chains {
        let center = mean(chain);
        let mut spectrum: Vec<Complex<f64>> =
            chain.iter().map(|draw| (draw - center).into()).collect();
        spectrum.resize(size, 0.0.into());
        transform.process(&mut spectrum);
        for (sum, term) in power.iter_mut().zip(spectrum) {
            *sum += term.norm_sqr();
        }
    }
    // The power spectrum is real and even, so its transform is its inverse but for the scale.
    transform.process(&mut power);
    let scale = (size * len * chains.len()) as f64;
    let at =
        |lag: usize| if lag == 0 { 1.0 } else { 1.0 - (within - power[lag].re / scale) / whole };
    (0..len).map(at).collect()
}

fn ess(chains: &Draws) -> f64 {
    (chains.len() * chains[0].len()) as f64 / time(chains)
}

/// Geyer's initial monotone sequence estimator, with Stan's correction for antithetic chains.
fn time(chains: &Draws) -> f64 {
    if chains.iter().flatten().all(|&draw| draw == chains[0][0]) {
        return 1.0;
    }
    let rho = autocorrelation(chains);
    let pair = |index: usize| rho[2 * index] + rho[2 * index + 1];
    let most = rho.len().saturating_sub(3) / 2;
    let last = (0..most).find(|&index| pair(index) <= 0.0).unwrap_or(most);
    let monotone = (0..last).scan(f64::INFINITY, |least, index| {
        *least = least.min(pair(index));
        Some(*least)
    });
    let tail = if pair(last) >= 0.0 { rho[2 * last] } else { rho[2 * last].max(0.0) };
    (2.0 * monotone.sum::<f64>() - 1.0 + tail)
        .max(1.0 / ((chains.len() * rho.len()) as f64).log10())
}
