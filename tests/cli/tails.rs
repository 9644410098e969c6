//! Small probabilities.

use crate::support::*;

const SAMPLERS: [&str; 8] = [
    "auto",
    "chromatic",
    "dogs",
    "tempering",
    "splash --splash-size 1",
    "sequential",
    "random",
    "synchronous",
];

#[track_caller]
fn assert_relatively_close(found: &[f64], expected: &[f64], tolerance: f64, context: &str) {
    let is_close = found.iter().zip(expected).all(|(a, b)| (a / b - 1.0).abs() < tolerance);
    assert!(is_close && found.len() == expected.len(), "{context}: {found:?} for {expected:?}");
}

#[test]
fn a_lone_variable_has_its_digits_in_both_tails() {
    let scratch = Scratch::new();
    let mut tables = vec![vec![1.0, 1e-30, 0.5], vec![2e-8, 1.0, 1e-20], vec![1.0, 1.0, 1e-9]];
    for rare in [1e-6, 1e-9, 1e-30] {
        tables.extend([vec![rare, 1.0], vec![1.0, rare]]);
    }
    // Many fill the lanes of the vector kernels, and one of each goes to the scalar kernel.
    for copies in [1, 16] {
        let tables = Vec::from_iter(tables.iter().cycle().take(copies * tables.len()));
        let text = |table: &[f64]| {
            Vec::from_iter(table.iter().map(|weight| format!("{weight:e}"))).join(" ")
        };
        let factors = Vec::from_iter((0..).zip(&tables).map(|(v, table)| (vec![v], text(table))));
        scratch
            .write("m.uai", uai(&Vec::from_iter(tables.iter().map(|table| table.len())), &factors));
        for sampler in SAMPLERS {
            let found = scratch
                .marginals(&format!("sample m.uai --sampler {sampler} --sweeps 700 --burn-in 0"));
            for (found, table) in found.iter().zip(&tables) {
                let exact =
                    Vec::from_iter(table.iter().map(|weight| weight / table.iter().sum::<f64>()));
                assert_relatively_close(found, &exact, 2e-5, sampler);
            }
        }
    }
}

#[test]
fn a_rare_state_of_a_coupled_variable_has_a_standard_error_through_pairs_and_merging() {
    let scratch = Scratch::new();
    let factors = [
        (vec![0], "1e-28 1"),
        (vec![2], "1 1e-20"),
        (vec![0, 1], "3 1 1 2"),
        (vec![1, 2], "1 4 1 1"),
    ];
    scratch.write("m.uai", uai(&[2; 3], &factors.map(|(scope, table)| (scope, table.to_owned()))));
    let read = |name: &str, from_end: usize| -> Vec<f64> {
        scratch.rows(name).iter().map(|row| row[row.len() - from_end].parse().unwrap()).collect()
    };
    scratch.ok("sample m.uai --pairs edges --out exact");
    assert_relatively_close(&read("exact/marginals.csv", 2)[..1], &[4e-28 / 3.0], 1e-9, "exact");
    for sampler in SAMPLERS {
        for seed in 0..2 {
            scratch.ok(&format!("sample m.uai --sampler {sampler} --pairs edges --sweeps 4000 --seed {seed} --out r{seed} --overwrite"));
        }
        scratch.ok("merge r0 r1 --out both --overwrite");
        for (out, name) in
            [("r0", "marginals"), ("r0", "pairs"), ("both", "marginals"), ("both", "pairs")]
        {
            let (path, exact) =
                (format!("{out}/{name}.csv"), read(&format!("exact/{name}.csv"), 2));
            assert_relatively_close(&read(&path, 2), &exact, 0.03, sampler);
        }
        let (found, error) = (read("both/marginals.csv", 2)[0], read("both/marginals.csv", 1)[0]);
        let is_honest = (found - 4e-28 / 3.0).abs() < 5.0 * error && error < 0.01 * found;
        assert!(sampler == "auto" || is_honest, "{sampler}: {found} ± {error}");
    }
}

#[test]
fn nearly_certain_variables_raise_no_alarm_about_the_log_weight() {
    let scratch = Scratch::new();
    let rare = (0..1000)
        .map(|variable| (vec![variable], format!("1 {}e-12", 1.0 + variable as f64 / 700.0)));
    // With one variable that moves, the log-weight has two levels, and rounding could split each.
    for more in [vec![], vec![(vec![1000], "1 30".to_owned())]] {
        scratch.write("m.uai", uai(&[2; 1001], &Vec::from_iter(rare.clone().chain(more))));
        for sweeps in [1000, 5000] {
            let summary = scratch.summary(&format!("m.uai --sampler chromatic --sweeps {sweeps}"));
            assert_eq!(summary["converged"], true, "{summary}");
        }
    }
}
