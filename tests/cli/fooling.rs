//! Models that are built to fool the verdict.

use rand::seq::index;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::*;

type Factors = Vec<(Vec<usize>, String)>;

const NEARLY_EQUAL: &str = "1 1e-12 1e-12 1";
const EQUAL: &str = "1 0 0 1";
const IMPLIES: &str = "1 1 0 1";
const TRIANGLE: [(usize, usize); 3] = [(0, 1), (1, 2), (2, 0)];

fn edges(ends: impl IntoIterator<Item = (usize, usize)>, table: &str) -> Factors {
    ends.into_iter().map(|(first, second)| (vec![first, second], table.to_owned())).collect()
}

/// A model with these factors, and with weak ones that no junction tree can hold. Those favor no
/// state.
fn buried(variables: usize, mut factors: Factors) -> String {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    for variable in 10..variables {
        let earlier = index::sample(&mut rng, variable, 4).into_iter();
        factors.extend(edges(earlier.map(|other| (other, variable)), "1.01 1 1 1.01"));
    }
    uai(&vec![2; variables], &factors)
}

fn probability(scratch: &Scratch, variable: usize) -> f64 {
    parse_marginals(&scratch.read("r/marginals.MAR"))[variable][1]
}

#[test]
fn an_influence_just_under_1_is_not_weak() {
    let scratch = Scratch::new();
    scratch.write("pair.uai", pairwise(2, &[(0, 1)], NEARLY_EQUAL));
    for (limit, doubt) in [("--sweeps 200", "alone"), ("", "refuted")] {
        let summary = scratch.summary(&format!("pair.uai --sampler chromatic --chains 1 {limit}"));
        assert!(summary["doubt"].to_string().contains(doubt), "{summary}");
    }
    let pairs = Vec::from_iter((0..15_000).map(|pair| (2 * pair, 2 * pair + 1)));
    scratch.write("pairs.uai", pairwise(30_000, &pairs, NEARLY_EQUAL));
    assert_eq!(scratch.summary("pairs.uai")["exact"], true);
}

#[test]
fn one_chain_is_enough_only_if_it_is_long_enough_for_the_mixing_bound() {
    let scratch = Scratch::new();
    scratch.ok("generate ising --size 70 --coupling 0.25 --field 0 -o m.hbg");
    // The influence is 0.98 throughout.
    let run =
        |burn_in| scratch.summary(&format!("m.hbg --chains 1 --sweeps 8000 --burn-in {burn_in}"));
    assert_eq!(run(0)["doubt"], "alone");
    assert_eq!(run(200)["converged"], true);
}

#[test]
fn a_strong_triangle_among_30_000_weak_variables_is_found() {
    let scratch = Scratch::new();
    let mut factors = edges((1..30_000).map(|variable| (variable - 1, variable)), "1.1 1 1 1.1");
    factors.extend(edges(TRIANGLE.map(|(a, b)| (200 + a, 200 + b)), NEARLY_EQUAL));
    scratch.write("m.uai", uai(&[2; 30_000], &factors));
    assert_eq!(
        scratch.summary("m.uai --sampler chromatic --chains 1 --sweeps 500")["doubt"],
        "alone"
    );
    assert_eq!(scratch.summary("m.uai --chains 1")["exact"], true);
}

#[test]
fn a_doubt_about_zeros_survives_merging() {
    let scratch = Scratch::new();
    scratch.write("m.uai", pairwise(2, &[(0, 1)], EQUAL));
    // The short runs are not audited.
    for (sweeps, doubt) in [(100, "walled"), (2000, "refuted")] {
        let mut by_state = [Vec::new(), Vec::new()];
        for seed in 0..5 {
            let out = format!("r{sweeps}-{seed}");
            scratch.ok(&format!("sample m.uai --sampler chromatic --chains 1 --sweeps {sweeps} --seed {seed} --out {out}"));
            by_state
                [parse_marginals(&scratch.read(&format!("{out}/marginals.MAR")))[0][1] as usize]
                .push(out);
        }
        let agreeing = by_state.iter().max_by_key(|runs| runs.len()).unwrap().join(" ");
        scratch.ok(&format!("merge {agreeing} --out once --overwrite"));
        scratch.ok("merge once --out twice --overwrite");
        assert!(scratch.json("twice/summary.json")["doubt"].to_string().contains(doubt));
    }
}

#[test]
fn merging_adds_up_starts_but_cannot_lift_what_an_earlier_release_left_open() {
    let scratch = Scratch::new();
    scratch.ok("generate ising --size 40 --coupling 0.3 --field 0 -o m.hbg");
    for rank in 0..2 {
        scratch.ok(&format!(
            "sample m.hbg --sampler chromatic --chains 1 --sweeps 20000 --rank {rank} --out job"
        ));
    }
    scratch.ok("merge job --out new");
    assert_eq!(scratch.json("new/summary.json")["converged"], true);

    let mut summary = scratch.json("job/rank-0/summary.json");
    assert_eq!(summary["doubt"], "alone");
    summary.as_object_mut().unwrap().remove("grounds");
    scratch.write("job/rank-0/summary.json", summary.to_string()).ok("merge job --out old");
    assert_eq!(scratch.json("old/summary.json")["doubt"], "unrecorded");
}

#[test]
fn chains_that_are_frozen_alike_are_no_evidence() {
    let scratch = Scratch::new();
    // The last is a core whose variables move, though never all together.
    let clique = (0..7).flat_map(|first| (0..first).map(move |second| (first, second)));
    for (case, (model, doubt)) in [
        (pairwise(3, &TRIANGLE, IMPLIES), "refuted"),
        (buried(200, edges(TRIANGLE, IMPLIES)), "suspected"),
        (buried(200, edges(TRIANGLE, NEARLY_EQUAL)), "suspected"),
        (buried(200, edges(clique, "3.3 1 1 3.3")), "suspected"),
    ]
    .into_iter()
    .enumerate()
    {
        scratch.write("m.uai", model);
        let mut agreed = 0;
        for seed in 0..6 {
            let summary = scratch.summary(&format!(
                "m.uai --sampler chromatic --chains 2 --sweeps 4000 --seed {seed}"
            ));
            assert_ne!(summary["converged"], true, "{summary}");
            agreed += usize::from(summary["doubt"].to_string().contains(doubt));
        }
        assert!(agreed > 0, "case {case}");
    }
}

#[test]
fn a_still_variable_needs_eight_starts_unless_its_own_factors_pin_it() {
    let scratch = Scratch::new();
    // Every state of the triangle but one is all but impossible, which no one variable can tell.
    let mut held = edges(TRIANGLE, "1e4 1 1 1");
    let run = |chains| {
        scratch.summary(&format!("m.uai --sampler chromatic --sweeps 2000 --chains {chains}"))
    };
    scratch.write("m.uai", buried(200, held.clone()));
    assert_eq!(run(4)["doubt"]["few_starts"], 4);
    assert_eq!(run(8)["converged"], true);

    held.extend((0..3).map(|variable| (vec![variable], "1e6 1".to_owned())));
    scratch.write("m.uai", buried(200, held));
    assert_eq!(run(1)["converged"], true);
}

#[test]
fn chains_with_the_same_start_count_as_one() {
    let scratch = Scratch::new();
    scratch.write("m.uai", pairwise(3, &TRIANGLE, IMPLIES));
    let line = "m.uai --sampler chromatic --chains 16";
    assert_eq!(scratch.summary(&format!("{line} --sweeps 10"))["grounds"]["starts"], 2);
    scratch.ok(&format!("sample {line} --sweeps 20 --out r --resume"));
    assert_eq!(scratch.json("r/summary.json")["grounds"]["starts"], 2);
}

#[test]
fn a_mode_that_every_chain_misses_is_found_and_auto_samples_it() {
    let scratch = Scratch::new();
    // Fields lead ten variables to state 0, and the state with all at 1 has half the weight.
    let mut factors = Vec::from_iter((0..10).map(|variable| (vec![variable], "1 0.02".to_owned())));
    factors.push((Vec::from_iter(0..10), format!("{}{}", "1 ".repeat(1023), 51f64.powi(10))));
    scratch.write("m.uai", buried(200, factors));
    let summary = scratch.summary("m.uai --sampler chromatic --sweeps 2000");
    assert!(
        summary["doubt"]["refuted"].is_number() && probability(&scratch, 0) < 0.03,
        "{summary}"
    );

    assert_eq!(scratch.summary("m.uai")["converged"], true);
    assert_close(&[probability(&scratch, 0)], &[0.51], 0.025);
}

#[test]
fn tempering_and_exact_inference_lift_the_doubt_about_zeros() {
    let scratch = Scratch::new();
    let mut knot = edges(TRIANGLE, EQUAL);
    knot.push((vec![0], "1 3".to_owned()));
    scratch.write("joined.uai", buried(200, knot));
    scratch.write(
        "apart.uai",
        buried(200, edges([(200, 201)], EQUAL)).replacen("\n200\n", "\n202\n2 2", 1),
    );
    for (run, sampler, variable, exact) in [
        ("joined.uai --sampler tempering --sweeps 4000", "tempering", 2, 0.75),
        ("joined.uai", "splash", 2, 0.75),
        ("apart.uai --chains 1", "chromatic+exact", 201, 0.5),
    ] {
        let summary = scratch.summary(run);
        assert!(
            summary["converged"] == true && summary["sampler"].as_str().unwrap().contains(sampler),
            "{summary}"
        );
        assert_close(&[probability(&scratch, variable)], &[exact], 0.02);
    }
}

#[test]
fn auto_tempers_a_knot_that_no_splash_can_hold() {
    let (scratch, mut rng) = (Scratch::new(), Xoshiro256PlusPlus::seed_from_u64(1));
    // Pairs that must be equal, and loose clauses that join them all.
    let mut factors = edges((0..75).map(|pair| (2 * pair, 2 * pair + 1)), EQUAL);
    for _ in 0..90 {
        let (scope, barred) = (index::sample(&mut rng, 150, 4).into_vec(), rng.random_range(0..16));
        let table = Vec::from_iter((0..16).map(|entry| if entry == barred { "0" } else { "1" }));
        factors.push((scope, table.join(" ")));
    }
    scratch.write("m.uai", uai(&[2; 150], &factors));
    let summary = scratch.summary("m.uai --mcse 0.01");
    assert!(summary["converged"] == true && number(&summary["round_trips"]) > 40.0, "{summary}");
    assert_eq!(scratch.summary("m.uai --sampler splash --sweeps 1500")["doubt"], "walled");
}

#[test]
fn the_rest_of_a_model_does_not_dilute_the_checks_on_a_component() {
    let scratch = Scratch::new();
    let noise = (20..3000).map(|variable| (vec![variable], "1 8".to_owned()));
    let with_noise = |factors: Factors| {
        uai(&[2; 3000], &Vec::from_iter(factors.into_iter().chain(noise.clone())))
    };
    // The chains are stuck in two modes, whose log-weights differ by far less than the noise.
    let ring = (0..20).map(|variable| (variable, (variable + 1) % 20));
    let stuck =
        [edges(ring, "1 1e-30 1e-30 1.02"), edges((2..19).map(|v| (0, v)), NEARLY_EQUAL)].concat();
    scratch.write("stuck.uai", with_noise(stuck));
    for sampler in ["splash --splash-size 2", "chromatic"] {
        let summary = scratch.summary(&format!("stuck.uai --sampler {sampler} --sweeps 500"));
        assert!(number(&summary["log_weight"]["rhat"]) > 2.0, "{summary}");
    }
    scratch.write("slow.uai", with_noise(edges([(0, 1)], "30 1 1 30")));
    let summary = scratch.summary("slow.uai --sampler chromatic --sweeps 1000 --chains 8");
    assert!(summary["doubt"]["imprecise"].is_number(), "{summary}");
}

#[test]
fn the_summary_has_the_threads_that_ran() {
    let (scratch, cpus) = (Scratch::new(), std::thread::available_parallelism().unwrap().get());
    let summary = scratch.summary(&format!("@datasets/sprinkler.uai --threads {}", cpus + 7));
    assert!(number(&summary["threads"]) <= cpus as f64, "{summary}");
}

#[test]
fn splash_gives_the_same_bytes_with_more_threads_than_chains() {
    let scratch = Scratch::new();
    scratch.ok("generate potts --size 30 --states 3 -o m.hbg");
    let [one, two] = [1, 2].map(|threads| {
        scratch.summary(&format!(
            "m.hbg --sampler splash --splash-size 40 --chains 1 --sweeps 100 --threads {threads}"
        ));
        scratch.read("r/marginals.csv")
    });
    assert!(one == two);
}
