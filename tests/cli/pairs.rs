//! `--pairs`.

use crate::support::*;

/// A ring of four, a pair apart from it, and a variable that is observed. Cardinalities differ, and
/// one state is ruled out.
const MODEL: &str = "MARKOV 7  2 3 2 4 2 2 3  7  2 0 1  2 1 2  2 2 3  2 3 0  2 4 5  2 6 0  1 3
6 3 1 2 1 2 4  6 2 1 1 3 1 1  8 1 2 3 1 4 1 1 2  8 2 1 1 1 1 3 1 2  4 5 1 1 2  6 1 1 3 1 1 2  4 1 0 1 2";

/// Each row's probability by enumeration, with variable 6 at state 1.
fn enumerated(scratch: &Scratch, rows: &[Vec<String>]) -> Vec<f64> {
    let model = heatbath::Model::read(scratch.path("m.uai")).unwrap();
    let state = |code: usize| {
        [code % 2, code / 2 % 3, code / 6 % 2, code / 12 % 4, code / 48 % 2, code / 96, 1]
    };
    let weight = |state: [usize; 7]| model.log_weight(&state).unwrap().exp();
    let total: f64 = (0..192).map(state).map(weight).sum();
    let probability = |row: &Vec<String>| {
        let [first, second, a, b] =
            [0, 1, 2, 3].map(|column| row[column].parse::<usize>().unwrap());
        (0..192)
            .map(state)
            .filter(|state| state[first] == a && state[second] == b)
            .map(weight)
            .sum::<f64>()
            / total
    };
    rows.iter().map(probability).collect()
}

fn column(rows: &[Vec<String>], column: usize) -> Vec<f64> {
    rows.iter().map(|row| row[column].parse().unwrap()).collect()
}

#[test]
fn every_sampler_gives_the_joint_marginals() {
    let scratch = Scratch::new();
    scratch.write("m.uai", MODEL).write("pairs", "0 1\n1 0\n0 2\n3 1\n3 2\n1 5\n4 5\n6 3\n");
    let line =
        "sample m.uai --observe 6=1 --pairs pairs --sweeps 20000 --chains 4 --out r --overwrite";
    for sampler in [
        "auto",
        "chromatic",
        "splash --splash-size 2",
        "tempering",
        "sequential",
        "random",
        "synchronous",
    ] {
        scratch.ok(&format!("{line} --sampler {sampler}"));
        let rows = scratch.rows("r/pairs.csv");
        assert_eq!(rows.len(), 6 + 6 + 4 + 12 + 8 + 6 + 4 + 12);
        for ((found, error), exact) in
            column(&rows, 4).into_iter().zip(column(&rows, 5)).zip(enumerated(&scratch, &rows))
        {
            assert!(
                (found - exact).abs() <= 5.5 * error + 1e-10 && error < 0.01,
                "{sampler}: {found} for {exact}"
            );
            assert!(sampler != "auto" || error == 0.0);
        }
    }
}

#[test]
fn an_exact_pair_may_be_far_apart_or_in_a_large_table() {
    let scratch = Scratch::new();
    let chain = Vec::from_iter((0..30).map(|spin| (spin, spin + 1, 1.5)));
    scratch.write("m.uai", spins(31, &[], &chain)).write("pairs", "0 30");
    scratch.ok("sample m.uai --pairs pairs --out r");
    assert_close(
        &column(&scratch.rows("r/pairs.csv"), 4)[..1],
        &[(1.0 + 1.5f64.tanh().powi(30)) / 4.0],
        1e-10,
    );

    // In a clique whose edges are all alike, every pair must come out alike, whichever axis it has.
    let clique = Vec::from_iter((0..14).flat_map(|a| (0..a).map(move |b| (a, b, 0.05))));
    scratch.write("m.uai", spins(14, &[0.1; 14], &clique));
    scratch.ok("sample m.uai --pairs edges --out r --overwrite");
    let found = column(&scratch.rows("r/pairs.csv"), 4);
    assert_close(&found, &found[..4].repeat(91), 1e-10);
    assert!(found[3] > found[0] && found[0] * found[3] > found[1] * found[2]);
}

#[test]
fn pairs_are_read_as_people_write_them() {
    let scratch = Scratch::new();
    scratch.write("m.alchemy", "variables:\nF(a,b)\nwet grass\n=x\nfactors:\nF(a,b) / wet grass // 1 0 0 2\nwet grass / =x // 0 1 1 0\n");
    let pairs = |text: &str| {
        scratch.write("pairs", text).ok("sample m.alchemy --pairs pairs --out r --overwrite");
        scratch.read("r/pairs.csv")
    };
    let clean = pairs("0 1\n1 2\n");
    assert!(clean.starts_with(
        "first,second,first_state,second_state,probability,mcse\n\"F(a,b)\",wet grass,0,0,"
    ));
    assert!(clean.contains(",'=x,"));
    for text in [
        "F(a,b) wet grass\nwet grass\t=x",
        "\u{feff}First,Second\r\n\"F(a,b)\",\"wet grass\"\r\n\r\n,\r\n# again\r\n0;1\r\n1 , 2\r\n",
    ] {
        assert_eq!(pairs(text), clean);
    }
    scratch.ok("sample m.alchemy --pairs EDGES --out r --overwrite");
    assert_eq!(scratch.read("r/pairs.csv"), clean);

    for (text, message) in [
        ("0 1\n0 1 2", "line 2: expected two"),
        ("1 1", "with itself"),
        ("dry grass,0", "unknown variable `dry grass`"),
        ("0 9", "9"),
        ("", "no pair"),
    ] {
        scratch.write("pairs", text).fails("sample m.alchemy --pairs pairs --out bad", message);
    }
    scratch
        .write("pairs", "0 2")
        .fails("sample m.alchemy --targets 0,1 --pairs pairs --out bad", "not among the targets");
    assert!(!scratch.path("bad").exists());
}

#[test]
fn pairs_are_merged() {
    let scratch = Scratch::new();
    scratch.write("m.uai", MODEL);
    let line = "sample m.uai --observe 6=1 --sampler chromatic --sweeps 3000";
    scratch.ok(&format!("{line} --pairs edges --seed 1 --out a"));
    scratch.ok(&format!("{line} --pairs edges --seed 2 --out b"));
    scratch.ok("merge a b --out both");
    let [a, b, both] =
        ["a", "b", "both"].map(|out| column(&scratch.rows(&format!("{out}/pairs.csv")), 4));
    assert_close(&both, &Vec::from_iter(a.iter().zip(b).map(|(a, b)| (a + b) / 2.0)), 1e-9);

    scratch.ok(&format!("{line} --seed 3 --out c"));
    scratch.fails("merge a c --out mixed", "other --pairs");
    scratch.fails(&format!("{line} --seed 1 --out a --resume"), "made with --pairs");
}
