use fearless_simd::Level;
use rand::RngExt;

use super::BitSweep;
use super::code::StretchForm;
use super::tabled::ByCount;
use crate::chain::Chain;
use crate::lanes::random::ChainSeed;
use crate::machine::Workers;
use crate::model::generate::{self, Grid};
use crate::model::{Graph, start};
use crate::session::{Leg, Sampler};
use crate::testing::*;

const FORMS: [&str; 3] = ["weighted", "counted", "tabled"];

fn started(graph: &Graph, chains: usize, threads: usize, level: Level) -> Sampler {
    let (seeds, workers) = (ChainSeed::series(7, 0, chains), Workers::new(threads).unwrap());
    let mut sweep = BitSweep::new(graph, &seeds, &workers).unwrap();
    sweep.level = level;
    let starts =
        Vec::from_iter((0..chains as u64).map(|chain| start::uniform(graph, &mut rng(chain))));
    let chains = Chain::in_bits(&cold(graph), sweep.positions(), &starts);
    sampler_of(chains, sweep.conditionals(graph), vec![Box::new(sweep)], &workers)
}

fn forms(sampler: &Sampler) -> Vec<&'static str> {
    let codes = &sampler.first_move::<BitSweep>().unwrap().codes;
    let name = |form| match form {
        StretchForm::Weighted => FORMS[0],
        StretchForm::Counted(_) => FORMS[1],
        StretchForm::Tabled(_) => FORMS[2],
    };
    codes.iter().flat_map(|code| &code.stretches).map(|stretch| name(stretch.form)).collect()
}

fn of_form(
    form: &str,
    count: u32,
    edges: impl IntoIterator<Item = [u32; 2]>,
    size: f64,
    seed: u64,
) -> Graph {
    let (mut fields, mut couplings) = (rng(seed), rng(!seed));
    let field = || if form == "tabled" { 0.3 } else { fields.random_range(-1.0..1.0) };
    let coupling = || {
        let random: f64 = couplings.random_range(-1.0..1.0);
        size * if form == "weighted" { random } else { random.signum() }
    };
    spins(count, edges, field, coupling)
}

fn small_parts(form: &str, size: f64) -> Vec<Graph> {
    (0..32).map(|seed| of_form(form, 4, all_pairs(4), size, seed)).collect()
}

#[test]
fn every_form_draws_each_chain_from_the_joint_distribution() {
    for form in FORMS {
        let parts = small_parts(form, 0.5);
        for (level, chain) in [(Level::new(), 0), (Level::new(), 17), (Level::baseline(), 15)] {
            let mut sampler = started(&union(&parts), 20, 1, level);
            assert!(forms(&sampler).iter().all(|&own| own == form));
            let z = joint_error_of(&mut sampler, chain, &parts, 10_000);
            assert!(z < Z_LIMIT, "{form}, chain {chain}: {z}");
        }
        let mut wrong = started(&union(&small_parts(form, 0.58)), 16, 1, Level::new());
        assert!(joint_error(&mut wrong, &parts, 10_000) > Z_LIMIT, "{form}");
    }
}

/// Two chains that shared a random number would agree too often. The first two share a word of
/// random bits in the tabled form.
#[test]
fn the_chains_of_a_word_are_independent() {
    for form in FORMS {
        let parts = small_parts(form, 0.3);
        let mut sampler = started(&union(&parts), 16, 1, Level::new());
        let mut histogram = Histogram::new(1 << 8, 40_000);
        for _ in 0..40_000 {
            sampler.advance(Leg::burn_in(1));
            let digits =
                sampler.chains[..2].iter().flat_map(|chain| (0..4).map(|v| chain.state(v)));
            histogram.add(digits.fold(0, |cell, digit| 2 * cell + digit as usize));
        }
        let both = joint(&union(&[parts[0].clone(), parts[0].clone()]));
        assert!(histogram.worst_z(&both) < Z_LIMIT, "{form}");
    }
}

#[test]
fn conditionals_and_log_weights_match_the_plain_ones() {
    let torus = generate::ising(Grid::square(64, true).unwrap(), None, None, 1).unwrap().graph;
    let lattice = Vec::from_iter(torus.factors().filter_map(|factor| factor.scope.try_into().ok()));
    for form in FORMS {
        let mut graphs = vec![of_form(form, 64 * 64, lattice.clone(), 0.9, 0)];
        graphs.push(of_form(form, 64 * 64, lattice.clone(), 4.0, 1));
        for degree in [5, 20, 100] {
            let mut rng = rng(degree);
            let mut edges = Vec::from_iter(all_pairs(600));
            edges.retain(|_| rng.random_range(0..600) < degree);
            graphs.push(of_form(form, 600, edges, 0.1, 2));
        }
        for (graph, level) in
            graphs.iter().flat_map(|g| [(g, Level::new()), (g, Level::baseline())])
        {
            let mut sampler = started(graph, 3, 2, level);
            assert!(graph.variable_count() == 600 || forms(&sampler).contains(&form));
            let positions = sampler.first_move::<BitSweep>().unwrap().positions().clone();
            assert_plain_sweep(&mut sampler, |variable| positions.of(variable).byte(), form);
        }
    }
}

#[test]
fn a_threshold_and_its_tie_give_each_state_its_probability_in_both_tails() {
    let (table, shorts) = (ByCount::new(-50.3, 14.1), 65_536.0);
    for count in 0..ByCount::COUNTS {
        let (under, tie) = (f64::from(table.thresholds[count]), table.in_a_tie(count));
        let found = [shorts - 1.0 - under + tie[0], under + tie[1]].map(|numbers| numbers / shorts);
        assert!((tie[0] + tie[1] - 1.0).abs() < 1e-9);
        assert!(((found[1] / found[0]).log2() - (-50.3 + 14.1 * count as f64)).abs() < 1e-9);
    }
}

/// State 1 has a probability of 2⁻¹⁷, and so comes of nothing but ties.
#[test]
fn ties_are_broken_at_the_right_rate() {
    let (graph, sweeps) = (spins(4096, [], || -17.0 * 2f64.ln(), || 0.0), 1000);
    let (mut sampler, mut ones) = (started(&graph, 16, 1, Level::new()), 0);
    assert!(forms(&sampler).iter().all(|&form| form == "tabled"));
    for _ in 0..sweeps {
        sampler.advance(Leg::burn_in(1));
        ones += states_of(&sampler).iter().flatten().sum::<u32>();
    }
    let expected = f64::from(sweeps) / 2.0;
    assert!((f64::from(ones) - expected).abs() < Z_LIMIT * expected.sqrt(), "{ones}");
}

#[test]
fn threads_and_fused_sweeps_change_no_bit() {
    let graph = generate::ising(Grid::square(270, true).unwrap(), None, None, 1).unwrap().graph;
    let outcome = |threads, leg| {
        let mut sampler = started(&graph, 18, threads, Level::new());
        assert!(sampler.profile().fused_sweeps > 1);
        for _ in 0..6 / leg {
            sampler.advance(Leg::burn_in(leg));
        }
        outcome_of(sampler, 5)
    };
    assert!(outcome(1, 1) == outcome(2, 6));
}
