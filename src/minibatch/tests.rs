use nalgebra::DMatrix;

use super::chain::BatchChain;
use super::dpmm::Dpmm;
use super::gaussian::Gaussian;
use super::lda::{Lda, LdaSettings};
use super::regression::{Column, Design, INTERCEPT_SD, LAMBDA_PRIOR, Probit};
use super::*;
use crate::diagnostics::{autocorrelation_time, draws};
use crate::model::{Lists, normalize_logs};
use crate::testing::{Histogram, Z_LIMIT, rng};

const BATCHES: [Batch; 4] = [Batch::Full, Batch::Locals(2), Batch::Locals(1), Batch::Globals(2)];

fn columns(all: &[&[f64]]) -> Vec<Column> {
    all.iter().map(|values| Column { name: String::new(), values: values.to_vec() }).collect()
}

/// The joint test, for a model whose states fall into cells of known log-weights.
fn joint_error<M: LocalGlobal>(
    model: &M,
    batch: Batch,
    mut logs: Vec<f64>,
    cell: impl Fn(&M::State) -> usize,
) -> f64 {
    const DRAWS: usize = 30_000;
    let (mut chain, mut histogram) =
        (BatchChain::new(model, 3, Random(rng(2))), Histogram::new(logs.len(), DRAWS));
    for _ in 0..DRAWS {
        chain.sweep(model, batch, false);
        histogram.add(cell(&chain.state));
    }
    normalize_logs(&mut logs);
    histogram.worst_z(&logs)
}

/// How many standard errors the mean of a series is from the expected one.
fn z_score(series: &[f64], expected: f64) -> f64 {
    let variance =
        draws::variance(series) * autocorrelation_time(&[series]).unwrap() / series.len() as f64;
    (draws::mean(series) - expected).abs() / variance.sqrt()
}

#[test]
fn dpmm_partitions_match_enumeration() {
    let model = |alpha, collapsed| {
        Dpmm::new(
            columns(&[&[0.0, 0.3, 1.0, 1.2, 0.6], &[0.1, 0.0, 0.8, 1.1, 0.3]]),
            alpha,
            collapsed,
        )
        .unwrap()
    };
    // A partition is each point's first companion.
    let canonical = |labels: &[u32]| {
        Vec::from_iter(
            labels
                .iter()
                .map(|label| labels.iter().position(|other| other == label).unwrap() as u32),
        )
    };
    let all =
        (0..3125u32).map(|code| Vec::from_iter((0..5).map(|place| code / 5u32.pow(place) % 5)));
    let partitions: Vec<Vec<u32>> = all.filter(|labels| canonical(labels) == *labels).collect();
    let exact = model(3.0, false);
    let logs: Vec<f64> =
        partitions.iter().map(|labels| exact.log_partition(exact.moments(labels).iter())).collect();
    let error = |model: Dpmm, batch| {
        joint_error(&model, batch, logs.clone(), |state| {
            partitions.iter().position(|p| *p == canonical(&state.assignments)).unwrap()
        })
    };
    assert_eq!(partitions.len(), 52);
    assert!(BATCHES.into_iter().all(|batch| error(model(3.0, false), batch) < Z_LIMIT));
    assert!(
        error(model(3.0, true), Batch::Full) < Z_LIMIT
            && error(model(4.0, false), Batch::Full) > Z_LIMIT
    );
}

#[test]
fn lda_assignments_match_enumeration() {
    // Nine topics take two rows of lanes.
    for (topics, documents) in
        [(2usize, &[&[0u32, 1, 0][..], &[2, 1], &[2]][..]), (9, &[&[0, 1], &[0]])]
    {
        let model = |alpha, collapsed| {
            let lists: Lists<u32> = documents.iter().map(|words| words.iter().copied()).collect();
            Lda::new(
                lists,
                Lists::default(),
                3,
                LdaSettings { topics, alpha, eta: 0.3, collapsed },
                1,
            )
            .unwrap()
        };
        let (exact, tokens) = (model(0.4, false), documents.concat().len() as u32);
        let digits = |code: usize| {
            (0..tokens).rev().map(|place| (code / topics.pow(place) % topics) as u16).collect()
        };
        let logs: Vec<f64> = (0..topics.pow(tokens))
            .map(|code| exact.log_weight(&exact.counted(digits(code))))
            .collect();
        let error = |model: Lda, batch| {
            joint_error(&model, batch, logs.clone(), |state| {
                state.assignments.iter().fold(0, |code, &topic| code * topics + usize::from(topic))
            })
        };
        assert!(BATCHES.into_iter().all(|batch| error(model(0.4, false), batch) < Z_LIMIT));
        assert!(
            error(model(0.4, true), Batch::Full) < Z_LIMIT
                && error(model(0.1, false), Batch::Full) > Z_LIMIT
        );
    }
}

/// Geweke (2004): alternating the sampler with fresh data from the model must leave the prior.
#[test]
fn probit_passes_the_joint_distribution_test() {
    let worst = |batch, noise: f64| {
        let design = Design::new(columns(&[&[0.0, 1.0, 3.0], &[2.0, -1.0, 0.5]]), None).unwrap();
        let mut model = Probit { design, signs: vec![1.0; 3] };
        let (mut chain, mut series) =
            (BatchChain::new(&model, 4, Random(rng(5))), vec![Vec::new(); 4]);
        for _ in 0..400_000 {
            let state = &mut chain.state;
            state.latents =
                (0..3).map(|i| model.predictor(state, i) + noise * chain.random.normal()).collect();
            state.total = state.latents.iter().sum();
            state.products = (&model.design.points
                * DMatrix::from_column_slice(3, 1, &state.latents))
            .as_slice()
            .into();
            model.signs = state.latents.iter().map(|z| z.signum()).collect();
            chain.sweep(&model, batch, false);
            let state = &chain.state;
            let statistics = [
                state.lambda.powi(2),
                state.lambda * state.coefficients[0].abs(),
                state.intercept.powi(2),
                state.coefficients[1].signum(),
            ];
            series.iter_mut().zip(statistics).for_each(|(series, value)| series.push(value));
        }
        let expected = [LAMBDA_PRIOR[0] / LAMBDA_PRIOR[1], 1.0, INTERCEPT_SD.powi(2), 0.0];
        series
            .iter()
            .zip(expected)
            .map(|(series, expected)| z_score(series, expected))
            .fold(0.0, f64::max)
    };
    assert!(
        worst(Batch::Full, 1.0) < 4.0
            && worst(Batch::Locals(1), 1.0) < 4.0
            && worst(Batch::Full, 3.0) > 4.0
    );
}

/// The mean excess over a is φ(a)/Q(a) − a, which tends to 1/a.
#[test]
fn the_truncated_normal_is_sound_far_in_the_tail() {
    let mut random = Random(rng(1));
    for (bound, expected) in [(-1.0, 1.287_600), (0.5, 0.641_078), (8.0, 0.121_368), (1e9, 1e-9)] {
        let series: Vec<f64> = (0..50_000).map(|_| random.normal_excess(bound)).collect();
        assert!(
            series.iter().all(|&excess| excess > 0.0) && z_score(&series, expected) < 4.0,
            "{bound}"
        );
    }
}

#[test]
fn a_gaussian_field_has_the_inverse_of_its_precision_as_covariance() {
    let entries = [
        (0, 0, 2.0),
        (1, 0, -1.2),
        (1, 1, 2.0),
        (2, 0, 0.9),
        (2, 1, -0.7),
        (2, 2, 1.5),
        (3, 2, 0.5),
        (3, 3, 1.0),
    ];
    let (mean, mut precision) = ([1.0, -2.0, 0.0, 5.0], DMatrix::zeros(4, 4));
    entries.iter().for_each(|&(i, j, q)| {
        (precision[(i as usize, j as usize)], precision[(j as usize, i as usize)]) = (q, q)
    });
    let (model, covariance) =
        (Gaussian::new(&entries, mean.into()).unwrap(), precision.try_inverse().unwrap());
    let mut chain = BatchChain::new(&model, 4, Random(rng(3)));
    let mut draw = |_| {
        chain.sweep(&model, Batch::Full, false);
        chain.values.clone()
    };
    let all: Vec<Vec<f64>> = (0..50_000).map(&mut draw).collect();
    for (i, j) in (0..4).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        assert!(
            z_score(
                &Vec::from_iter(all.iter().map(|x| (x[i] - mean[i]) * (x[j] - mean[j]))),
                covariance[(i, j)]
            ) < 4.5
        );
    }
    for off_diagonal in [1.0, -1.001] {
        assert!(
            Gaussian::new(&[(0, 0, 1.0), (1, 0, off_diagonal), (1, 1, 1.0)], vec![0.0; 2]).is_err()
        );
    }
}
