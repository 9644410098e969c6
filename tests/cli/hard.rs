//! Models on which plain Gibbs sticks: what `auto` does about them, and the tempering sampler.

use std::ops::Range;

use rand::{RngExt, SeedableRng};

use crate::support::*;

type Edges = Vec<(usize, usize, f64)>;

/// Every two of these spins, coupled as the function says.
fn clique(spins: Range<usize>, coupling: impl Fn(usize, usize) -> f64) -> Edges {
    let pairs =
        spins.clone().flat_map(|first| (spins.start..first).map(move |second| (first, second)));
    pairs.map(|(first, second)| (first, second, coupling(first, second))).collect()
}

/// Two halves that each hold together and barely feel the other: four deep modes, which no flip of
/// all the spins relates.
fn halves(spins: Range<usize>) -> Edges {
    clique(spins, |first, second| if first % 2 == second % 2 { 0.2 } else { 0.0005 })
}

fn grid(side: usize, mut coupling: impl FnMut() -> f64) -> Edges {
    let across =
        (0..side * side).filter(|cell| cell % side + 1 < side).map(|cell| (cell, cell + 1));
    let down = (0..side * (side - 1)).map(|cell| (cell, cell + side));
    across.chain(down).map(|(first, second)| (first, second, coupling())).collect()
}

fn glass(side: usize, strength: f64) -> String {
    let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(0);
    spins(side * side, &[], &grid(side, || rng.random_range(-strength..strength)))
}

/// Of a spin that has this field and drags a deep mode along.
fn up(field: f64) -> f64 {
    1.0 / (1.0 + (-2.0 * field).exp())
}

#[test]
fn auto_gives_each_component_what_it_needs() {
    // Deep modes; a clique that mixes by itself, though no bound says so; and a pair.
    let mut edges = clique(0..40, |_, _| 0.1);
    edges.extend(clique(
        40..80,
        |first, second| if (first * second) % 3 == 0 { 0.03 } else { -0.03 },
    ));
    edges.push((80, 81, 2.0));
    let scratch = Scratch::new();
    scratch.write("m.uai", spins(82, &[0.4], &edges));
    let (_, said) = scratch.both("sample m.uai --out r");
    let (summary, found) =
        (scratch.json("r/summary.json"), parse_marginals(&scratch.read("r/marginals.MAR")));
    assert!(said.contains("relabeling") && said.contains("2 variables in smaller"), "{said}");
    assert!(summary["kernel"].as_str().unwrap().contains("; binary"), "{summary}");
    assert_eq!(summary["converged"], true, "{summary}");
    assert_close(&[found[0][1], found[50][1], found[81][1]], &[up(0.4), 0.5, 0.5], 0.02);

    scratch.ok("sample m.uai --sampler chromatic --sweeps 2000 --out stuck");
    assert_eq!(scratch.json("stuck/summary.json")["converged"], false);
}

#[test]
fn auto_tempers_what_no_cluster_or_splash_can_move() {
    // Three patterns are stored, so every spin has couplings of both signs.
    let sign = |spin: usize, pattern: usize| {
        if (spin & pattern).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 }
    };
    let stored = |first, second| {
        (0..3).map(|pattern| sign(first, pattern) * sign(second, pattern)).sum::<f64>()
    };
    let scratch = Scratch::new();
    scratch.write(
        "m.uai",
        spins(96, &[0.4], &clique(0..96, |first, second| stored(first, second) * 3.0 / 96.0)),
    );
    scratch.ok("sample m.uai --mcse 0.02 --out r");
    let summary = scratch.json("r/summary.json");
    assert!(summary["sampler"].as_str().unwrap().starts_with("tempering"), "{summary}");
    // The first spin is alike in all three patterns, and only it has a field.
    assert_close(&parse_marginals(&scratch.read("r/marginals.MAR"))[0][1..], &[up(0.4)], 0.05);
}

#[test]
fn auto_meets_a_wall_with_a_move_that_can_cross_it() {
    // The last two spins must be equal. A flip of all of them would hide that they are frozen.
    let mut model = spins(40, &[0.4], &clique(0..40, |_, _| 0.001));
    let last = model.trim_end().rfind('\n').unwrap();
    model.replace_range(last.., "\n4 1 0 0 1\n");
    let scratch = Scratch::new();
    scratch.write("m.uai", model).ok("sample m.uai --sweeps 4000 --out r");
    let summary = scratch.json("r/summary.json");
    assert!(
        ["splash", "tempering"]
            .iter()
            .any(|name| summary["sampler"].as_str().unwrap().contains(name)),
        "{summary}"
    );
    assert_close(&parse_marginals(&scratch.read("r/marginals.MAR"))[39], &[0.5, 0.5], 0.02);
}

#[test]
fn a_symmetry_does_not_hide_chains_that_are_stuck() {
    // A flip of all the spins makes every marginal a half, in any chain.
    let scratch = Scratch::new();
    scratch.write("glass.uai", glass(34, 9.0));
    scratch.ok("sample glass.uai --sweeps 300 --chains 4 --out g");
    let summary = scratch.json("g/summary.json");
    assert!(number(&summary["worst_variables"][0]["rhat"]) < 1.05, "{summary}");
    assert!(number(&summary["doubt"]["pair_disagreement"]) > 0.0, "{summary}");
}

#[test]
fn every_mix_gives_the_same_bytes_on_any_threads_and_across_a_checkpoint() {
    let scratch = Scratch::new();
    scratch.write("glass.uai", glass(40, 2.0));
    scratch.write("cold.uai", spins(3600, &[], &grid(60, || 0.7)));
    scratch.write("halves.uai", spins(40, &[0.4], &halves(0..40)));
    for (run, expected) in [
        ("glass.uai", "splash"),
        ("cold.uai", "swendsen-wang"),
        ("halves.uai --sampler tempering --chains 3", "tempering"),
        ("cold.uai --rungs 40 --chains 1", "tempering"),
    ] {
        let line = format!("sample {run} --pairs edges --burn-in 40");
        scratch.ok(&format!("{line} --sweeps 700 --threads 2 --out whole --overwrite"));
        scratch.ok(&format!("{line} --sweeps 555 --threads 1 --out r --overwrite"));
        scratch.ok(&format!("{line} --sweeps 700 --threads 2 --out r --resume"));
        let summary = scratch.json("r/summary.json");
        assert!(summary["sampler"].as_str().unwrap().contains(expected), "{summary}");
        assert_eq!(summary["ladders"], scratch.json("whole/summary.json")["ladders"]);
        for name in ["marginals.csv", "pairs.csv"] {
            assert!(
                scratch.bytes(&format!("r/{name}")) == scratch.bytes(&format!("whole/{name}")),
                "{run}: {name}"
            );
        }
    }
}

#[test]
fn a_ladder_is_reported_and_must_make_round_trips() {
    let scratch = Scratch::new();
    scratch.write("m.uai", spins(40, &[0.4], &clique(0..40, |_, _| 0.02)));
    scratch.ok("sample m.uai --rungs 6 --sweeps 5000 --out r");
    let (summary, rows) = (scratch.json("r/summary.json"), scratch.rows("r/ladder.csv"));
    assert!(scratch.read("r/ladder.csv").starts_with("beta,mean_log_weight,variance,swap_rate\n"));
    assert_eq!((rows.len(), &*rows[0][0], &*rows[5][0], &*rows[5][3]), (6, "0", "1", ""));
    assert!(
        summary["rungs"] == 6
            && number(&summary["round_trips"]) > 1000.0
            && summary["converged"] == true
    );
    assert!(scratch.read("r/report.html").contains("Swap rate"));

    // The same marginals from a ladder so long that nothing gets round it.
    for (seed, out) in [(0, "a"), (1, "b")] {
        scratch.ok(&format!("sample m.uai --rungs 900 --chains 4 --sweeps 1500 --burn-in 0 --seed {seed} --out {out}"));
    }
    scratch.ok("merge a b --out both");
    for out in ["a", "both"] {
        assert_eq!(scratch.json(&format!("{out}/summary.json"))["doubt"]["few_round_trips"], 0);
    }
    assert_eq!(scratch.rows("both/ladder.csv").len(), 1800);

    scratch.fails("sample m.uai --rungs 7 --out r --resume", "made with --rungs 6");
    scratch.fails("sample m.uai --rungs 6 --sampler splash", "rungs are for the tempering sampler");
    scratch.ok("sample m.uai --sampler chromatic --sweeps 10 --out r --overwrite");
    assert!(!scratch.path("r/ladder.csv").exists());
}
