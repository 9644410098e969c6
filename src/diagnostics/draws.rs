//! The transformations of chains that R-hat and ESS share (Vehtari and others, 2021).

use std::f64::consts::SQRT_2;

use statrs::function::erf::erfc_inv;

/// By chain.
pub type Draws = Vec<Vec<f64>>;

/// The chains cut to one length, unless they are too short or not all finite.
pub fn usable(chains: &[impl AsRef<[f64]>]) -> Option<Draws> {
    let len = chains.iter().map(|chain| chain.as_ref().len()).min().filter(|&len| len >= 4)?;
    let chains: Draws = chains.iter().map(|chain| chain.as_ref()[..len].to_vec()).collect();
    chains.iter().flatten().all(|draw| draw.is_finite()).then_some(chains)
}

pub fn map(chains: &Draws, change: impl Fn(f64) -> f64) -> Draws {
    chains.iter().map(|chain| chain.iter().map(|&draw| change(draw)).collect()).collect()
}

/// Each chain's halves, without the middle draw of an odd length.
pub fn split(chains: &Draws) -> Draws {
    chains
        .iter()
        .flat_map(|chain| {
            [&chain[..chain.len() / 2], &chain[chain.len().div_ceil(2)..]].map(Vec::from)
        })
        .collect()
}

pub fn sorted(chains: &Draws) -> Vec<f64> {
    let mut all = chains.concat();
    all.sort_unstable_by(f64::total_cmp);
    all
}

/// Interpolates linearly between order statistics.
pub fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let place = probability * (sorted.len() - 1) as f64;
    let (low, high) = (sorted[place as usize], sorted[place.ceil() as usize]);
    low + (high - low) * place.fract()
}

/// Replaces each draw by the normal score of its rank (equation 14). Ties share their mean rank.
pub fn rank_normalize(chains: &Draws) -> Draws {
    let all = sorted(chains);
    map(chains, |draw| {
        let rank = (all.partition_point(|&x| x < draw) + all.partition_point(|&x| x <= draw) + 1)
            as f64
            / 2.0;
        -SQRT_2 * erfc_inv(2.0 * (rank - 0.375) / (all.len() as f64 + 0.25))
    })
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn variance(values: &[f64]) -> f64 {
    let mean = mean(values);
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (values.len() as f64 - 1.0)
}

/// W, the mean variance within a chain, and var⁺, the estimate of the whole variance (equation 3).
pub fn variances(chains: &Draws) -> (f64, f64) {
    let (len, of_each) = (chains[0].len() as f64, |statistic: fn(&[f64]) -> f64| {
        Vec::from_iter(chains.iter().map(|chain| statistic(chain)))
    });
    let within = mean(&of_each(variance));
    (
        within,
        within * (len - 1.0) / len + if chains.len() > 1 { variance(&of_each(mean)) } else { 0.0 },
    )
}
