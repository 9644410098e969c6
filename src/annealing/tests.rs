use std::sync::Arc;

use rand::RngExt;

use super::*;
use crate::estimate::LogZ;
use crate::io::archive::Archive;
use crate::lanes::LANES;
use crate::lanes::random::{pick, unit};
use crate::machine::{CancelToken, Workers};
use crate::model::{Graph, ModelBuilder, start};
use crate::replica::{Interactions, Pack, PackStep, PackSweep};
use crate::splash::Region;
use crate::tempering::{Mix, Scan, Tier};
use crate::testing::*;

fn every_move(graph: &Graph) -> Mix {
    let regions = Region::around_cutsets(graph, 4, 8.0, &CancelToken::new()).unwrap();
    let tiers = vec![Tier { regions, share: 3.0 }];
    Mix { relabeling: true, swendsen_wang: true, tiers, ..Mix::default() }
}

fn started(graph: &Graph, mix: &Mix, seed: u64, cores: usize) -> Cycles {
    let sweep = Arc::new(PackSweep::new(Interactions::new(graph).unwrap()));
    let streams = vec![rng(2 * seed), rng(2 * seed + 1)];
    let mut cycles = Cycles::new(&sweep, mix, streams, cores).unwrap();
    let state = start::search(graph, start::EFFORT, &CancelToken::new(), &mut rng(seed)).unwrap();
    cycles.start(|_, variable| state[variable as usize]);
    cycles
}

fn give(cycles: &mut Cycles, work: f64) {
    cycles.advance(CycleTerms { work, time: None, interrupt: &|| false });
}

/// The errors of many runs, in their own standard errors. Each is held to the log Z of the model
/// with its log-weights times `distortion`.
fn z_scores(distortion: f64) -> Vec<f64> {
    let mut scores = Vec::new();
    for seed in 0..400 {
        let graph = match seed % 4 {
            0 => Recipe { strength: 2.0, ..BINARY }.graph(seed),
            1 => Recipe { zeros: true, strength: 1.5, ..MIXED }.graph(seed),
            2 => with_clauses(seed),
            _ => hard_model(seed),
        };
        let mix = if seed % 8 < 4 { Mix::default() } else { every_move(&graph) };
        let mut cycles = started(&graph, &mix, seed, 1);
        give(&mut cycles, 3e6);
        let found = LogZ::of_cycles(&cycles).unwrap();
        let exact = log_z(&graph.map_weights(|log| distortion * log, |_| false));
        scores.push((found.value - exact) / found.error());
    }
    scores
}

fn covered(scores: &[f64]) -> f64 {
    scores.iter().filter(|score| score.abs() <= 2.0).count() as f64 / scores.len() as f64
}

/// Over 400 runs, a coverage of 95% has a standard error of 1.1%, and the mean score one of 0.05.
#[test]
fn two_standard_errors_cover_the_enumerated_log_z_95_times_in_100() {
    let scores = z_scores(1.0);
    let mean = scores.iter().sum::<f64>() / scores.len() as f64;
    assert!((0.915..0.985).contains(&covered(&scores)), "{}", covered(&scores));
    assert!(mean.abs() < 0.2, "{mean}");
}

#[test]
fn that_test_fails_for_a_model_that_is_two_percent_colder() {
    assert!(covered(&z_scores(1.02)) < 0.6);
}

/// From exact draws, the pairs of states before and after a scan are those after and before the
/// scan undone. The worst difference, in standard errors.
fn irreversibility(is_undone: bool) -> f64 {
    let mut builder = ModelBuilder::with_variables(vec![2; 3]);
    builder.table(&[0], &[0.0, 0.6]).unwrap();
    for (scope, weight) in [([0, 1], 0.9), ([1, 2], -0.7), ([0, 2], 0.8)] {
        builder.table(&scope, &[weight, 0.0, 0.0, weight]).unwrap();
    }
    let graph = builder.graph();
    let sweep = Arc::new(PackSweep::new(Interactions::new(&graph).unwrap()));
    let mix = Mix { relabeling: true, ..Mix::default() };
    let (scan, reversed) = (Scan::new(&sweep, &mix).unwrap(), sweep.reversed());
    let (exact, mut rng, mut counts) = (joint(&graph), rng(3), [[0.0f64; 64]; 2]);
    for number in 0..40_000 {
        let before: [usize; LANES] = std::array::from_fn(|_| pick(&exact, unit(&mut rng)));
        let packed = (0..3).map(|variable| before.map(|cell| (cell >> (2 - variable) & 1) as u16));
        let mut pack = Pack::new(packed.collect(), LANES);
        let step = PackStep { number: number / 2, key: rng.random(), is_shared: false };
        let is_second = number % 2 == 1;
        if is_second && is_undone {
            scan.undo(&reversed, &mut pack, step);
        } else {
            scan.apply(&mut pack, step, None);
        }
        for (lane, &before) in before.iter().enumerate() {
            let after = pack.states().iter().fold(0, |cell, own| 2 * cell + own[lane] as usize);
            let cell = if is_second { 8 * after + before } else { 8 * before + after };
            counts[usize::from(is_second)][cell] += 1.0;
        }
    }
    let scores = counts[0].iter().zip(counts[1]).map(|(a, b)| (a - b).abs() / (a + b + 1.0).sqrt());
    scores.fold(0.0, f64::max)
}

#[test]
fn a_scan_that_is_undone_is_its_time_reversal_and_one_that_is_repeated_is_not() {
    assert!(irreversibility(true) < Z_LIMIT);
    assert!(irreversibility(false) > 3.0 * Z_LIMIT);
}

#[test]
fn neither_threads_nor_legs_nor_a_checkpoint_change_a_bit() {
    let graph = spin_grid(100, || 0.3);
    let mix = Mix { swendsen_wang: true, ..Mix::default() };
    let mut whole = started(&graph, &mix, 1, 1);
    Workers::new(1).unwrap().install(|| give(&mut whole, 2e8));

    let mut first = started(&graph, &mix, 1, 3);
    let (mut second, mut bytes) = (started(&graph, &mix, 2, 3), Vec::new());
    Workers::new(3).unwrap().install(|| {
        (0..7).for_each(|_| give(&mut first, 1e7));
        let mut archive = Archive::Writing(&mut bytes, Vec::new());
        first.persist(&mut archive).unwrap();
        archive.finish().unwrap();
        second.persist(&mut Archive::Reading(&bytes)).unwrap();
        (0..13).for_each(|_| give(&mut second, 1e7));
    });
    assert!(whole.finished.len() > 2);
    assert_eq!(LogZ::of_cycles(&whole), LogZ::of_cycles(&second));
}

#[test]
fn a_cycle_that_cannot_end_in_time_gives_way_to_a_shorter_one() {
    let graph = Recipe { zeros: true, ..MIXED }.graph(1);
    let mut cycles = started(&graph, &Mix::default(), 1, 1);
    give(&mut cycles, 1e6);
    let finished = cycles.finished.len();
    // This plans a cycle of an hour, and makes a start on it.
    cycles.restart(3.6e12);
    give(&mut cycles, 4e7);
    assert_eq!(cycles.finished.len(), finished);
    cycles.advance(CycleTerms { work: 1e9, time: Some((0.02, 0.8)), interrupt: &|| false });
    assert!(cycles.finished.len() > finished);
    let found = LogZ::of_cycles(&cycles).unwrap();
    assert!((found.value - log_z(&graph)).abs() < Z_LIMIT * found.error());
}
