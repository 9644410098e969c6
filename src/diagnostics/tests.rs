use super::verdict::{Doubt, Survey, doubt_marginals, state_rhat, vouched_influence};
use super::*;
use crate::estimate::Estimate;

/// Autoregressive chains from a linear congruential generator, which is easy to repeat in Python.
fn fixed_draws((count, len, memory, shift, ties): (u32, usize, f64, f64, bool)) -> Vec<Vec<f64>> {
    let mut seed: u64 = 1;
    let mut chain = |index: u32| {
        let mut x = 0.0;
        let mut draw = |_| {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            x = memory * x + (seed >> 11) as f64 / (1u64 << 53) as f64 - 0.5;
            let value = x + shift * f64::from(index);
            if ties { (value * 2.0).floor() } else { value }
        };
        (0..len).map(&mut draw).collect()
    };
    (0..count).map(&mut chain).collect()
}

/// The figures are from ArviZ 0.23: `rhat`, the bulk and tail `ess`, and draws over the mean `ess`.
#[test]
fn rhat_and_ess_agree_with_arviz() {
    for (recipe, expected) in [
        ((4, 500, 0.7, 0.0, false), [1.003782047, 406.92467816, 733.42592762, 4.915670305]),
        ((3, 101, 0.95, 0.5, false), [1.754359102, 5.12455892, 28.85152035, 60.317180169]),
        ((2, 64, -0.6, 0.0, false), [0.996229147, 269.72287611, 139.90744530, 0.474561156]),
        ((4, 333, 0.5, 0.05, true), [1.022709387, 430.65349983, 522.31316330, 3.085670315]),
        ((2, 9, 0.3, 0.0, false), [0.903445818, 19.26591972, 19.26591972, 0.830482024]),
    ] {
        let chains = fixed_draws(recipe);
        let found =
            [rhat(&chains), ess_bulk(&chains), ess_tail(&chains), autocorrelation_time(&chains)];
        assert!(
            found.iter().zip(expected).all(|(a, b)| (a.unwrap() - b).abs() < 1e-6),
            "{found:?} for {expected:?}"
        );
    }
    assert!(
        rhat(&[[1.0; 8]; 2]).is_none()
            && rhat(&[[1.0; 8], [2.0; 8]]) > Some(100.0)
            && ess_bulk(&[[1.0; 3]]).is_none()
    );
}

#[test]
fn a_nearly_certain_variable_raises_no_alarm_and_frozen_chains_do() {
    let verdict = |mean, spread| {
        let mut survey = Survey::default();
        survey.add(0, &[mean, 1.0 - mean].map(|mean| Estimate::pooled(mean, 0.0, spread, 4.0)));
        doubt_marginals(&survey, None, None)
    };
    assert_eq!((verdict(1e-5, 4e-10), verdict(0.25, 0.25)), (None, Some(Doubt::Disagreement(1))));
}

#[test]
fn chains_at_two_and_three_fifths_do_not_pass_however_many_others_agree() {
    let verdict = |within, spread, chains| {
        let (mut survey, state) =
            (Survey::default(), Estimate::pooled(0.5, within, spread, chains));
        assert!(state_rhat(&state) < 1.05);
        survey.add(0, &[state; 2]);
        for variable in 1..1000 {
            survey.add(variable, &[Estimate::pooled(0.5, 1e-6, 1e-6 * chains, chains); 2]);
        }
        doubt_marginals(&survey, None, None)
    };
    // Stuck there; wandering slowly; and half of many chains at each, for a small standard error.
    assert_eq!(verdict(1e-5, 0.02, 2.0), Some(Doubt::Disagreement(1)));
    assert_eq!(verdict(0.0025, 0.02, 2.0), Some(Doubt::Uncertain(0.05)));
    assert_eq!(verdict(1e-6, 0.01, 64.0), Some(Doubt::Disagreement(1)));
    assert_eq!(verdict(1e-4, 0.0064, 64.0), None);
}

#[test]
fn the_influence_that_a_run_vouches_for_leaves_a_small_bias() {
    for (burn_in, kept) in
        [(0, 300), (0, 100_000), (100, 25), (100, 400), (10_000, 50), (1000, 10_000)]
    {
        let influence = vouched_influence(burn_in, kept);
        let bias =
            (burn_in + 1..=burn_in + kept).map(|sweep| ((influence - 1.0) * sweep as f64).exp());
        assert!(influence > 0.0 && bias.sum::<f64>() / kept as f64 <= 0.005, "{burn_in}, {kept}");
    }
    assert!(vouched_influence(0, 100) < 0.0 && vouched_influence(1 << 60, 1 << 60) < 1.0 - 1e-7);
}

#[test]
fn rounding_does_not_tell_chains_apart_and_a_real_shift_does() {
    let rhat = |shift: f64| {
        let chain =
            |offset| (0..400).map(|draw| f64::from(draw % 50 == 0) * 5.0 + offset).collect();
        Mixing::of(&vec![chain(0.0), chain(shift)], 1).rhat.unwrap()
    };
    assert!(rhat(1e-4) < 1.01 && rhat(0.5) > 1.5);
}
