//! The sweeps that models of a special shape get: chains in bits, and local fields.

use std::fs;

use crate::support::*;

const RUN: &str = "sample m.uai --sampler chromatic --burn-in 20";

/// 64 spins with fields. They lie on a ring, or else every two are coupled.
fn with_model(is_dense: bool) -> Scratch {
    let fields = Vec::from_iter((0..64).map(|spin| f64::from(spin % 5) / 5.0 - 0.4));
    let mut edges = Vec::from_iter((0..64).map(|spin| (spin, (spin + 1) % 64, 0.3)));
    if is_dense {
        // Too weak to matter, so the ring's exact marginals are the answer.
        edges.extend((2..63).flat_map(|a| (0..a - 1).map(move |b| (a, b, 1e-6))));
    }
    let scratch = Scratch::new();
    scratch.write("m.uai", spins(64, &fields, &edges));
    scratch
}

fn assert_right(scratch: &Scratch) {
    let exact = with_model(false).marginals("sample m.uai");
    assert_close(&ones(&parse_marginals(&scratch.read("r/marginals.MAR"))), &ones(&exact), 0.015);
}

fn kernel(scratch: &Scratch) -> String {
    scratch.json("r/summary.json")["kernel"].as_str().unwrap().into()
}

#[test]
fn the_tables_and_the_chains_pick_the_sweep_and_a_resumed_run_equals_a_whole_one() {
    for (is_dense, chains, name) in
        [(false, 8, "in bits"), (false, 19, "in bits"), (true, 2, "local fields")]
    {
        let (scratch, line) = (with_model(is_dense), format!("{RUN} --chains {chains}"));
        scratch.ok(&format!("{line} --sweeps 3000 --threads 1 --out whole"));
        scratch.ok(&format!("{line} --sweeps 77 --out r"));
        scratch.ok(&format!("{line} --sweeps 3000 --threads 2 --out r --resume"));
        assert!(kernel(&scratch).contains(name), "{}", kernel(&scratch));
        assert_eq!(scratch.read("r/marginals.csv"), scratch.read("whole/marginals.csv"));
        assert_right(&scratch);
    }
}

#[test]
fn stored_checkpoints_go_on_with_the_sweep_that_made_them() {
    for (fixture, is_dense, chains, name) in [
        ("bits-v5", false, 8, "binary-pairwise, chains in bits ("),
        ("fields-v5", true, 2, "binary-pairwise, local fields ("),
        ("dense-v4", true, 2, "binary-pairwise ("),
    ] {
        let scratch = with_model(is_dense);
        fs::create_dir(scratch.path("r")).unwrap();
        scratch.write("r/checkpoint.hbc", scratch.bytes(&format!("@tests/fixtures/{fixture}.hbc")));
        let (_, said) =
            scratch.both(&format!("{RUN} --chains {chains} --sweeps 3000 --out r --resume"));
        assert!(said.contains("resuming at sweep 30"), "{said}");
        assert!(kernel(&scratch).starts_with(name), "{}", kernel(&scratch));
        assert_right(&scratch);
    }
}

#[test]
fn auto_fills_the_lanes_of_chains_in_bits() {
    let scratch = Scratch::new();
    scratch.ok("generate ising --size 150 -o m.hbg");
    scratch.ok("sample m.hbg --sweeps 20 --out r");
    assert_eq!(scratch.json("r/summary.json")["chains"].as_array().unwrap().len(), 16);
    assert!(kernel(&scratch).contains("in bits"));
}
