//! Distances between two sets of marginals.

use serde::Serialize;

/// √(½ Σ(√p − √q)²), the UAI competition's measure.
pub fn hellinger(p: &[f64], q: &[f64]) -> f64 {
    (p.iter().zip(q).map(|(p, q)| (p.sqrt() - q.sqrt()).powi(2)).sum::<f64>() / 2.0).sqrt()
}

#[derive(Debug, Default, Serialize)]
pub struct Score {
    pub mean_hellinger: f64,
    pub max_hellinger: f64,
    pub max_absolute_error: f64,
    pub variables: usize,
}

pub fn score<'a>(pairs: impl Iterator<Item = (&'a [f64], &'a [f64])>) -> Score {
    let mut score = Score::default();
    for (p, q) in pairs {
        let (distance, errors) = (hellinger(p, q), p.iter().zip(q).map(|(p, q)| (p - q).abs()));
        score.variables += 1;
        score.mean_hellinger += distance;
        score.max_hellinger = score.max_hellinger.max(distance);
        score.max_absolute_error = errors.fold(score.max_absolute_error, f64::max);
    }
    score.mean_hellinger /= score.variables.max(1) as f64;
    score
}
