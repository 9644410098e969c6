//! `sample --log-z`, and `score` for `.PR` files.

use std::f64::consts::{LN_2, LN_10};
use std::fs;

use serde_json::Value;

use crate::support::*;

/// How far log Z is off, in its standard errors.
fn z_score(summary: &Value, exact: f64) -> f64 {
    (number(&summary["log_z"]) - exact).abs() / number(&summary["log_z_error"])
}

/// A ring of spins, and its log Z from the transfer matrix.
fn ring(count: usize, coupling: f64) -> (String, f64) {
    let edges = Vec::from_iter((0..count).map(|spin| (spin, (spin + 1) % count, coupling)));
    let log_z =
        count as f64 * (2.0 * coupling.cosh()).ln() + coupling.tanh().powi(count as i32).ln_1p();
    (spins(count, &[], &edges), log_z)
}

/// Spins that are all coupled, and their log Z from a sum over the number that are up.
fn complete(count: usize, coupling: f64, field: f64) -> (String, f64) {
    let edges = Vec::from_iter((0..count).flat_map(|a| (0..a).map(move |b| (a, b, coupling))));
    let (mut ways, mut z, total) = (1.0, 0.0, count as f64);
    for up in (0..=count).map(|up| up as f64) {
        let sum = 2.0 * up - total;
        z += ways * (coupling * (sum * sum - total) / 2.0 + field * sum).exp();
        ways *= (total - up) / (up + 1.0);
    }
    (spins(count, &vec![field; count], &edges), z.ln())
}

#[test]
fn an_exact_run_gives_the_probability_of_the_evidence_unasked() {
    let scratch = Scratch::new();
    scratch.write("none.evid", "0");
    let prior = scratch.marginals("sample @datasets/sprinkler.uai --evidence none.evid")[3][1];
    let (_, said) = scratch.both("sample @datasets/sprinkler.uai --out r");
    let summary = scratch.json("r/summary.json");
    assert_close(&[number(&summary["log_z"])], &[prior.ln()], 1e-6);
    assert_eq!(summary["log_z_error"], 0.0);
    assert!(said.contains(&format!("log Z    {:.4}", prior.ln())[..14]), "{said}");

    scratch.write("true.PR", format!("PR\n{}\n", prior.log10() + 0.5));
    let score = scratch.ok_json("score r/partition.PR true.PR --json");
    let errors = [number(&score["log10_error"]), number(&score["log_error"])];
    assert_close(&errors, &[-0.5, -0.5 * LN_10], 1e-6);

    let sampled = scratch.summary("@datasets/sprinkler.uai --sampler chromatic --sweeps 100");
    assert!(sampled["log_z"].is_null() && !scratch.path("r/partition.PR").exists());
}

#[test]
fn the_constants_of_each_format_are_counted() {
    let e = std::f64::consts::E;
    for (name, text, z) in [
        ("free.cnf", "p cnf 5 3\n1 -1 0\n2 3 0\n4 0\n", 12.0),
        ("soft.wcnf", "p wcnf 2 3 9\n9 1 0\n2 -1 0\n1 0\n", 2.0 / e.powi(3)),
        ("loop.gset", "3 2\n1 2 1\n2 2 5\n", 4.0 * (1.0 + e)),
        ("spin.coo", "# vartype=SPIN\n0 0 1\n0 1 2\n", 2.0 * (3f64.cosh() + 1f64.cosh())),
        ("gaps.qubo", "p qubo 0 3 1 0\n1 1 -1\n", 4.0 * (1.0 + e)),
        ("scalar.uai", "MARKOV 3 2 1 3 3 0 1 1 1 0  1 7  1 0.5  2 3 3", 63.0),
        ("tiny.uai", "MARKOV 1 2 2 1 0 1 0  2 1e-400 3e-400  2 1e400 1e400", 4.0),
    ] {
        let scratch = Scratch::new();
        scratch.write(name, text);
        assert_close(&[number(&scratch.summary(name)["log_z"])], &[z.ln()], 1e-9);
        let sampled = scratch.summary(&format!("{name} --sampler chromatic --log-z --sweeps 3000"));
        let error = number(&sampled["log_z_error"]);
        assert_close(&[number(&sampled["log_z"])], &[z.ln()], 1e-6 + 5.0 * error);
    }
}

/// Of the formula's two groundings, the evidence satisfies one.
#[test]
fn markov_logic_leaves_out_the_groundings_that_the_evidence_settles() {
    let scratch = Scratch::new();
    scratch.write("m.mln", "thing = {A, B}\nP(thing)\nQ(thing)\n2 P(x) => Q(x)\n");
    scratch.write("e.db", "P(A)\n");
    let summary = scratch.summary("m.mln --evidence e.db --query Q");
    assert_close(&[number(&summary["log_z"])], &[2f64.exp().ln_1p() + LN_2], 1e-9);
}

#[test]
fn deep_modes_and_a_solved_part_add_up_to_the_exact_log_z() {
    let scratch = Scratch::new();
    let (model, exact) = complete(40, 0.05, 0.01);
    // The last variable is a component by itself.
    scratch.write(
        "m.uai",
        model.replacen("MARKOV\n40\n", "MARKOV\n41\n", 1).replacen("\n820\n", " 3\n820\n", 1),
    );
    let summary = scratch.summary("m.uai --log-z");
    assert!(summary["sampler"].as_str().unwrap().ends_with("+exact"), "{summary}");
    assert!(z_score(&summary, exact + 3f64.ln()) < 4.0 && number(&summary["log_z_error"]) < 0.05);
    assert_eq!(summary["converged"], true);
    assert!(scratch.read("r/report.html").contains("log Z"));
}

/// Its works are too far apart to overlap.
#[test]
fn a_large_weakly_coupled_model_needs_little_memory() {
    let scratch = Scratch::new();
    let (model, exact) = ring(200_000, 0.4);
    scratch.write("m.uai", model).ok("convert m.uai m.hbg");
    let line = "sample m.hbg --log-z --sweeps 1500 --chains 1 --threads 1 --out r";
    // With a copy of the state for each of the 200 rungs that a ladder would need, the replicas of
    // four ladders would take 320 MB.
    assert!(scratch.output_within(350, line).status.success());
    let summary = scratch.json("r/summary.json");
    assert!(z_score(&summary, exact) < 4.0 && number(&summary["log_z_error"]) < 10.0, "{summary}");
}

/// The state of all ones has nearly all the weight, and nothing leads toward it.
#[test]
fn a_mode_that_only_the_chains_find_is_not_called_converged() {
    let scratch = Scratch::new();
    let needle = |variables: usize| {
        let literals = String::from_iter((1..=variables).map(|variable| format!("-{variable} ")));
        scratch.write("m.wcnf", format!("p wcnf {variables} 1 1000\n-60 {literals}0\n"));
    };
    needle(6);
    let easy = scratch.summary("m.wcnf --log-z --sampler chromatic --sweeps 2000");
    assert!(z_score(&easy, 60.0) < 4.0, "{easy}");

    needle(14);
    let hard = scratch.summary("m.wcnf --log-z --sampler chromatic --burn-in 100000 --sweeps 200");
    assert!(hard["converged"] == false && z_score(&hard, 60.0) < 4.0, "{hard}");
}

#[test]
fn too_short_a_run_has_no_log_z_and_says_so() {
    let scratch = Scratch::new();
    scratch.write("m.uai", ring(3000, 0.3).0);
    let line = "m.uai --sampler chromatic --log-z --chains 1";
    let summary = scratch.summary(&format!("{line} --sweeps 1"));
    assert!(summary["log_z"].is_null() && summary["converged"] == false);
    // The marginals are precise enough by now.
    let summary = scratch.summary(&format!("{line} --sweeps 600"));
    assert!(summary["doubt"]["imprecise_log_z"].is_number(), "{summary}");
}

/// One edge of the triangle always pays, and by more than the kernels can hold.
#[test]
fn log_weights_that_the_kernels_cut_off_give_no_estimate() {
    let scratch = Scratch::new();
    scratch.write("m.gset", "3 3\n1 2 1e14\n2 3 1e14\n1 3 1e14\n");
    assert_close(&[number(&scratch.summary("m.gset")["log_z"])], &[2e14], 10.0);
    let summary = scratch.summary("m.gset --sampler chromatic --log-z --sweeps 2000");
    assert!(summary["log_z"].is_null() && summary["converged"] == false, "{summary}");
}

#[test]
fn merge_pools_log_z() {
    let scratch = Scratch::new();
    let (model, exact) = ring(60, 0.6);
    scratch.write("m.uai", model);
    let error_of = |rank: usize| {
        let line = "sample m.uai --sampler chromatic --log-z --sweeps 3000 --out job";
        scratch.ok(&format!("{line} --rank {rank}"));
        number(&scratch.json(&format!("job/rank-{rank}/summary.json"))["log_z_error"])
    };
    let usual = (0..9).map(error_of).sum::<f64>() / 9.0;
    scratch.ok("sample m.uai --sampler chromatic --sweeps 3000 --out job --rank 9");
    scratch.ok("merge job --out all");
    let pooled = scratch.json("all/summary.json");
    assert!(z_score(&pooled, exact) < 4.0 && number(&pooled["log_z_error"]) < usual / 2.0);
    let written: f64 = scratch.read("all/partition.PR")[3..].trim().parse().unwrap();
    assert_close(&[written * LN_10], &[number(&pooled["log_z"])], 1e-9);

    let mut astray = scratch.json("job/rank-0/summary.json");
    astray["log_z"] = (exact + 3.0).into();
    scratch.write("job/rank-0/summary.json", astray.to_string()).ok("merge job --out all --force");
    assert!(scratch.json("all/summary.json")["doubt"]["imprecise_log_z"].is_number());
}

#[test]
fn a_resumed_run_has_the_log_z_of_a_long_one_on_any_threads() {
    let scratch = Scratch::new();
    scratch.write("m.uai", ring(60, 0.6).0);
    let line = "sample m.uai --sampler chromatic --burn-in 100";
    scratch.ok(&format!("{line} --log-z --sweeps 5000 --threads 1 --out long"));
    scratch.ok(&format!("{line} --log-z --sweeps 1700 --out short"));
    scratch.fails(&format!("{line} --sweeps 5000 --resume --out short"), "made with --log-z");
    scratch.ok(&format!("{line} --log-z --sweeps 5000 --resume --out short"));
    assert_eq!(scratch.read("short/partition.PR"), scratch.read("long/partition.PR"));
}

#[test]
fn a_stored_checkpoint_with_log_z_resumes() {
    let scratch = Scratch::new();
    let exact = number(&scratch.summary("@datasets/sprinkler.uai")["log_z"]);
    fs::create_dir(scratch.path("s")).unwrap();
    scratch.write("s/checkpoint.hbc", scratch.bytes("@tests/fixtures/log-z-v4.hbc"));
    let line = "sample @datasets/sprinkler.uai --sampler chromatic --chains 2 --burn-in 20 --log-z";
    let (_, said) = scratch.both(&format!("{line} --sweeps 5000 --resume --out s"));
    assert!(said.contains("resuming at sweep 520"), "{said}");
    assert!(z_score(&scratch.json("s/summary.json"), exact) < 4.0);
}

/// Its tree holds 630 MB without one.
#[test]
fn a_tree_that_is_too_large_for_memory_is_solved_with_a_cutset() {
    let scratch = Scratch::new();
    let (model, exact) = complete(26, 0.05, 0.1);
    scratch.write("m.uai", model);
    let line = "sample m.uai --threads 1 --out r --save-draws --sweeps 400";
    assert!(scratch.output_within(400, line).status.success());
    let summary = scratch.json("r/summary.json");
    assert!(summary["exact"] == true && summary["kernel"].as_str().unwrap().contains("cutset"));
    assert_close(&[number(&summary["log_z"])], &[exact], 1e-9);
    assert!(scratch.output_within(400, &format!("{line} --resume")).status.success());
}

/// Any first variable that is true implies both states of the second. Once they are all false, the
/// clauses between all their pairs hold.
#[test]
fn probing_the_zeros_makes_a_dense_formula_exact() {
    let scratch = Scratch::new();
    let mut clauses = Vec::new();
    for first in 1..=60 {
        clauses.push(format!("-{first} {} 61 0", first + 61));
        clauses.push(format!("-{first} -{} 0", first + 61));
        clauses.push(format!("-{first} -61 0"));
        clauses.extend((1..first).map(|other| format!("-{first} -{other} 0")));
    }
    scratch.write("m.cnf", format!("p cnf 121 {}\n{}\n", clauses.len(), clauses.join("\n")));
    assert_eq!(scratch.ok_json("info m.cnf --json")["free_variables"], 121);
    let summary = scratch.summary("m.cnf");
    assert_eq!(summary["exact"], true);
    assert_close(&[number(&summary["log_z"])], &[61.0 * LN_2], 1e-9);
    scratch.ok("sample m.cnf --out r --resume");
}

#[test]
fn score_refuses_what_it_cannot_compare() {
    let scratch = Scratch::new();
    scratch.write("a.PR", "\u{feff}pr\r\n1\r\n-3.5\r\n").write("b.PR", "PR 9 -BEGIN- -3");
    assert_eq!(scratch.ok_json("score a.PR b.PR --json")["log10_error"], -0.5);
    scratch.write("a.MAR", "MAR 1 2 0.5 0.5").write("cut.PR", "PR\n").write("two.PR", "PR\n2 3\n");
    scratch.fails("score a.PR a.MAR", "a.MAR");
    scratch.fails("score cut.PR a.PR", "log10 Z");
    scratch.fails("score a.PR two.PR", "two.PR");
}

#[test]
#[ignore = "needs HEATBATH_DATA"]
fn exact_log_z_is_that_of_the_competition() {
    let problems = ["Pedigree_11", "Promedus_19", "ObjectDetection_35", "DBN_12", "linkage_19"];
    let formulas = ["log-1", "c432.isc"];
    let problems = problems.map(|name| format!("%uai/{name}.uai"));
    for path in
        problems.into_iter().chain(formulas.map(|name| format!("%uai-counting/{name}.cnf.uai")))
    {
        let scratch = Scratch::new();
        assert_eq!(scratch.summary(&path)["exact"], true, "{path}");
        let score = scratch.ok_json(&format!("score r/partition.PR {path}.PR --json"));
        assert!(number(&score["log10_error"]).abs() < 1e-3, "{path}: {score}");
    }
}

#[test]
#[ignore = "needs HEATBATH_DATA"]
fn sampled_log_z_is_that_of_the_competition() {
    for path in ["%uai/Grids_11.uai", "%uai/Promedus_13.uai", "%uai-counting/2bitcomp_5.cnf.uai"] {
        let scratch = Scratch::new();
        let exact: f64 = scratch.read(&format!("{path}.PR"))[3..].trim().parse().unwrap();
        let summary = scratch.summary(&format!("{path} --sampler tempering --log-z --sweeps 1000"));
        assert!(z_score(&summary, exact * LN_10) < 4.0, "{path}: {summary}");
        assert!(number(&summary["log_z_error"]) < 0.2, "{path}: {summary}");
    }
}
