//! For the samplers' tests: random small models, enumeration, and the joint-distribution test.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::Arc;

use rand::seq::index;
use rand::{RngExt, SeedableRng};

use crate::chain::{Chain, Conditionals, Move, Positions, Tempered, summed_states};
use crate::estimate::{Estimate, RaoBlackwell, Tally, pool_states};
use crate::lanes::LANES;
use crate::lanes::random::{ChainSeed, Purpose, Stream, pick, unit};
use crate::machine::{CancelToken, Workers};
use crate::model::{Factor, Graph, Mask, ModelBuilder, next_state, normalize_logs, start};
use crate::replica::{Interactions, Pack, PackStep, PackSweep, Rung};
use crate::session::{Leg, Marginals, Sampler};
use crate::tempering::{Ensemble, Mix};

pub fn rng(seed: u64) -> Stream {
    Stream::seed_from_u64(seed)
}

/// The kind of random model to make.
#[derive(Clone, Copy)]
pub struct Recipe {
    pub cardinalities: &'static [u32],
    pub factors: usize,
    pub max_arity: usize,
    pub strength: f64,
    pub potts: bool,
    /// Zeros go only where no variable is at state 0, so single-site moves still reach everything.
    pub zeros: bool,
}

pub const BINARY: Recipe = Recipe {
    cardinalities: &[2; 5],
    factors: 8,
    max_arity: 2,
    strength: 0.8,
    potts: false,
    zeros: false,
};
pub const MIXED: Recipe =
    Recipe { cardinalities: &[2, 3, 2, 4, 2], max_arity: 3, factors: 6, ..BINARY };

impl Recipe {
    pub fn graph(self, seed: u64) -> Graph {
        let mut rng = rng(seed);
        let mut builder = ModelBuilder::with_variables(self.cardinalities.to_vec());
        let count = self.cardinalities.len();
        for factor in 0..count + self.factors {
            let arity = rng.random_range(2..=self.max_arity);
            let scope: Vec<u32> = match factor < count {
                true => vec![factor as u32],
                false => index::sample(&mut rng, count, arity).iter().map(|v| v as u32).collect(),
            };
            let radix = |place: usize| self.cardinalities[scope[place] as usize] as usize;
            let agree = rng.random_range(-self.strength..self.strength) * 2.0;
            let (mut digits, mut logs) = (vec![0; scope.len()], Vec::new());
            loop {
                let random = rng.random_range(-self.strength..self.strength);
                logs.push(match digits[..] {
                    [a, b] if self.potts => f64::from(a == b) * agree - 0.3,
                    [_, _, ..] if self.zeros && !digits.contains(&0) && rng.random_bool(0.4) => {
                        f64::NEG_INFINITY
                    }
                    _ => random,
                });
                if !next_state(&mut digits, radix) {
                    break;
                }
            }
            builder.table(&scope, &logs).unwrap();
        }
        builder.graph()
    }
}

/// Random tables, and three clauses that stay clauses: rewarded, penalized and hard.
pub fn with_clauses(seed: u64) -> Graph {
    let cardinalities = &[2, 2, 3, 2, 2, 2];
    let mut builder = ModelBuilder::with_variables(cardinalities.to_vec());
    let soft = Recipe { cardinalities, factors: 4, strength: 0.4, ..BINARY }.graph(seed);
    soft.factors().for_each(|factor| builder.copy(factor, factor.scope));
    let mut rng = rng(seed);
    for logs in [[1.0, -1.5], [0.0, 3.0], [0.3, f64::NEG_INFINITY]] {
        let mut mask = |&states: &u32| {
            let satisfying = rng.random_range(0..states);
            Vec::from_iter((0..states).map(|state| f64::from(state != satisfying)))
        };
        let masks: Vec<Vec<f64>> = cardinalities.iter().map(&mut mask).collect();
        builder
            .clause(&[0, 1, 2, 3, 4, 5], &Vec::from_iter(masks.iter().map(|mask| Mask(mask))), logs)
            .unwrap();
    }
    let graph = builder.graph();
    assert!(graph.factors().any(|factor| factor.is_clause()));
    graph
}

/// Random factors, with x₀ = x₁ and x₄ = x₂ XOR x₃. No single-site move changes any of these.
pub fn hard_model(seed: u64) -> Graph {
    let soft = Recipe { cardinalities: &[2; 6], factors: 6, strength: 0.5, ..BINARY }.graph(seed);
    let mut builder = ModelBuilder::with_variables(vec![2; 6]);
    soft.factors().for_each(|factor| builder.copy(factor, factor.scope));
    builder.factor(&[0, 1], &[1.0, 0.0, 0.0, 1.0]).unwrap();
    builder.factor(&[2, 3, 4], &[1.0, 0.0, 0.0, 1.0, 0.0, 1.0, 1.0, 0.0]).unwrap();
    builder.graph()
}

/// The graphs side by side, as one.
pub fn union(parts: &[Graph]) -> Graph {
    let cardinalities = parts.iter().flat_map(|part| part.cardinalities()).copied().collect();
    let mut builder = ModelBuilder::with_variables(cardinalities);
    let mut first = 0;
    for part in parts {
        for factor in part.factors() {
            let scope: Vec<u32> = factor.scope.iter().map(|variable| first + variable).collect();
            builder.copy(factor, &scope);
        }
        first += part.variable_count() as u32;
    }
    builder.graph()
}

pub fn all_states(graph: &Graph) -> impl Iterator<Item = Vec<u32>> {
    std::iter::successors(Some(vec![0; graph.variable_count()]), |state| {
        let mut next = state.clone();
        next_state(&mut next, |variable| graph.cardinality(variable as u32)).then_some(next)
    })
}

/// The probability of every joint state, last variable fastest.
pub fn joint(graph: &Graph) -> Vec<f64> {
    let mut logs: Vec<f64> =
        all_states(graph).map(|state| graph.log_weight(|v| state[v as usize])).collect();
    normalize_logs(&mut logs);
    logs
}

pub fn best_log_weight(graph: &Graph) -> f64 {
    let logs = all_states(graph).map(|state| graph.log_weight(|v| state[v as usize]));
    logs.fold(f64::NEG_INFINITY, f64::max)
}

pub fn log_z(graph: &Graph) -> f64 {
    best_log_weight(graph) - joint(graph).into_iter().fold(0.0, f64::max).ln()
}

pub fn marginals(graph: &Graph) -> Vec<Vec<f64>> {
    let mut marginals: Vec<Vec<f64>> =
        graph.variables().map(|v| vec![0.0; graph.cardinality(v)]).collect();
    for (state, probability) in all_states(graph).zip(joint(graph)) {
        marginals
            .iter_mut()
            .zip(state)
            .for_each(|(marginal, s)| marginal[s as usize] += probability);
    }
    marginals
}

pub fn cold(graph: &Graph) -> Tempered {
    Tempered::new(graph, 1.0)
}

/// The seeds of a single chain.
pub fn seeded(seed: u64) -> [ChainSeed; 1] {
    [ChainSeed { seed, chain: 0 }]
}

/// A chain for each seed, at a random state of positive weight.
pub fn start_chains(graph: &Graph, positions: &Positions, seeds: &[ChainSeed]) -> Vec<Chain> {
    let chain = |seed: &ChainSeed| {
        let mut rng = seed.stream(Purpose::Start);
        let start = start::search(graph, start::EFFORT, &CancelToken::new(), &mut rng).unwrap();
        Chain::new(&cold(graph), positions, &start)
    };
    seeds.iter().map(chain).collect()
}

/// A sampler that estimates from the conditionals of its first move.
pub fn sampler_of(
    chains: Vec<Chain>,
    conditionals: Conditionals,
    moves: Vec<Box<dyn Move>>,
    workers: &Arc<Workers>,
) -> Sampler {
    let estimator = RaoBlackwell::new(&chains[0].target().graph, conditionals, workers);
    Sampler::new(chains, moves, Marginals::Estimated(estimator.into()))
}

/// Keeps a sampler's first sweeps, and returns a function from a chain, a variable and a state to
/// the tally and its estimate.
pub fn keep(sampler: &mut Sampler, sweeps: u64) -> impl Fn(usize, u32, u32) -> (Tally, Estimate) {
    let (batches, settle) = sampler.run_alone(0, sweeps, &CancelToken::new()).unwrap().ended();
    let Sampler { chains, marginals: Marginals::Estimated(estimator), .. } = &*sampler else {
        panic!("nothing is estimated");
    };
    move |chain, variable, state| {
        let mut tallies = Vec::new();
        estimator.read(chains, variable, settle.as_ref(), &mut tallies);
        let first = summed_states(chains[0].target().graph.cardinality(variable)).start;
        let tally = tallies[state.saturating_sub(first) as usize * chains.len() + chain];
        let own: Vec<Tally> = tallies.into_iter().skip(chain).step_by(chains.len()).collect();
        let mut estimates = Vec::new();
        pool_states(&own, 1, &batches, &mut estimates);
        (tally, estimates[state as usize])
    }
}

/// Keeps one sweep, and holds each chain's tallies to the plain conditionals and its running
/// log-weight to the exact one. Variables are updated in the order of their `rank`.
pub fn assert_plain_sweep(sampler: &mut Sampler, rank: impl Fn(u32) -> usize, name: &str) {
    let graph = sampler.chains[0].target().graph.clone();
    sampler.advance(Leg::burn_in(2));
    let before = states_of(sampler);
    let tallies = keep(sampler, 1);
    let of_chain = |chain| -> Vec<Vec<f64>> {
        let states =
            |v| (0..graph.cardinality(v) as u32).map(|s| tallies(chain, v, s).1.mean).collect();
        graph.variables().map(states).collect()
    };
    let conditionals: Vec<_> = (0..before.len()).map(of_chain).collect();
    drop(tallies);
    let mut plain = Vec::new();
    for ((chain, before), conditionals) in sampler.chains.iter_mut().zip(before).zip(conditionals) {
        for variable in graph.variables() {
            let seen =
                |v| if rank(v) < rank(variable) { chain.state(v) } else { before[v as usize] };
            graph.conditional(variable, seen, &mut plain);
            normalize_logs(&mut plain);
            for (&found, &expected) in conditionals[variable as usize].iter().zip(&plain) {
                let error = (found - expected).abs();
                assert!(error < 1e-4 * expected + 1e-33, "{name}: {found} for {expected}");
                assert!(error < 5e-6, "{name}: {found} for {expected}");
                assert!(expected > 0.0 || found == 0.0);
            }
        }
        assert!((chain.log_weight() - chain.exact_log_weight()).abs() < 0.01, "{name}");
    }
}

/// By chain and variable.
pub fn states_of(sampler: &Sampler) -> Vec<Vec<u32>> {
    let states = |chain: &Chain| chain.target().graph.variables().map(|v| chain.state(v)).collect();
    sampler.chains.iter().map(states).collect()
}

/// Keeps some sweeps, and returns all that two equal runs must agree on to the bit.
pub fn outcome_of(mut sampler: Sampler, sweeps: u64) -> impl PartialEq {
    let (variables, last) =
        (sampler.chains[0].target().graph.variables(), sampler.chains.len() - 1);
    let tallies = keep(&mut sampler, sweeps);
    let totals: Vec<_> = variables.map(|v| tallies(last, v, 1).0).collect();
    drop(tallies);
    let log_weights: Vec<f64> = sampler.chains.iter_mut().map(Chain::log_weight).collect();
    (totals, states_of(&sampler), log_weights)
}

/// Spins with a field each, and a coupling on each of these edges.
pub fn spins(
    count: u32,
    edges: impl IntoIterator<Item = [u32; 2]>,
    mut field: impl FnMut() -> f64,
    mut coupling: impl FnMut() -> f64,
) -> Graph {
    let mut builder = ModelBuilder::with_variables(vec![2; count as usize]);
    for variable in 0..count {
        builder.table(&[variable], &[0.0, field()]).unwrap();
    }
    for edge in edges {
        let weight = coupling();
        builder.table(&edge, &[weight, -weight, -weight, weight]).unwrap();
    }
    builder.graph()
}

pub fn all_pairs(count: u32) -> impl Iterator<Item = [u32; 2]> {
    (0..count).flat_map(|first| (0..first).map(move |second| [first, second]))
}

/// No cell of a right sampler's histogram strays this many standard errors, but about once in
/// ten million cells.
pub const Z_LIMIT: f64 = 5.5;

/// How often each cell came up, in batches that are long beside the autocorrelation.
pub struct Histogram {
    counts: Vec<[f64; Self::BATCHES]>,
    draws: usize,
    seen: usize,
}

impl Histogram {
    const BATCHES: usize = 50;

    pub fn new(cells: usize, draws: usize) -> Self {
        assert!(draws.is_multiple_of(Self::BATCHES));
        Self { counts: vec![[0.0; Self::BATCHES]; cells], draws, seen: 0 }
    }

    pub fn add(&mut self, cell: usize) {
        self.counts[cell][self.seen * Self::BATCHES / self.draws] += 1.0;
        self.seen += 1;
    }

    /// The largest error of a cell, in Monte Carlo standard errors. Infinite if a cell of
    /// probability zero came up.
    pub fn worst_z(&self, exact: &[f64]) -> f64 {
        assert_eq!((self.seen, exact.len()), (self.draws, self.counts.len()));
        let batches = Self::BATCHES as f64;
        let z = |(counts, &probability): (&[f64; Self::BATCHES], &f64)| {
            let (total, expected) = (counts.iter().sum::<f64>(), probability * self.draws as f64);
            if probability == 0.0 {
                return if total > 0.0 { f64::INFINITY } else { 0.0 };
            }
            let scatter: f64 = counts.iter().map(|count| (count - total / batches).powi(2)).sum();
            // Never less than independent draws would give, with slack for the skew of rare cells.
            let variance =
                (scatter * batches / (batches - 1.0)).max(expected * (1.0 - probability) + 2.0);
            (total - expected).abs() / variance.sqrt()
        };
        self.counts.iter().zip(exact).map(z).fold(0.0, f64::max)
    }
}

/// Runs chain 0 of a sampler on the [`union`] of `parts`, and holds each part's joint distribution
/// to enumeration. Returns the worst error in standard errors.
pub fn joint_error(sampler: &mut Sampler, parts: &[Graph], draws: usize) -> f64 {
    joint_error_of(sampler, 0, parts, draws)
}

pub fn joint_error_of(sampler: &mut Sampler, chain: usize, parts: &[Graph], draws: usize) -> f64 {
    let exact: Vec<Vec<f64>> = parts.iter().map(joint).collect();
    let mut histograms: Vec<Histogram> =
        exact.iter().map(|p| Histogram::new(p.len(), draws)).collect();
    sampler.advance(Leg::burn_in(100));
    for _ in 0..draws {
        sampler.advance(Leg::burn_in(1));
        let mut states = (0..).map(|variable| sampler.chains[chain].state(variable) as usize);
        for (part, histogram) in parts.iter().zip(&mut histograms) {
            let digits = part.cardinalities().iter().zip(&mut states);
            histogram.add(digits.fold(0, |cell, (&radix, state)| cell * radix as usize + state));
        }
    }
    histograms
        .iter()
        .zip(&exact)
        .map(|(histogram, exact)| histogram.worst_z(exact))
        .fold(0.0, f64::max)
}

/// A sampler that runs a mix across replicas.
pub fn ensemble_of(graph: &Graph, mix: &Mix, chains: usize, threads: usize) -> Sampler {
    let (seeds, workers) = (ChainSeed::series(7, 0, chains), Workers::new(threads).unwrap());
    let chains = start_chains(graph, &Positions::in_order(graph), &seeds);
    let sweep = PackSweep::new(Interactions::new(graph).unwrap()).into();
    let stream = |chain: usize| seeds[chain].stream(Purpose::Replicas);
    let start = |chain: usize, variable| chains[chain].state(variable);
    let ensemble = Ensemble::new(&sweep, mix, seeds.len(), stream, start, threads).unwrap();
    sampler_of(chains, ensemble.conditionals(), vec![Box::new(ensemble)], &workers)
}

/// The probability of every joint state at a rung, by the definition.
pub fn joint_at(graph: &Graph, rung: Rung) -> Vec<f64> {
    let (beta, lambda) = (f64::from(rung.beta), f64::from(rung.lambda) * std::f64::consts::LN_2);
    let log_weight = |state: Vec<u32>| -> f64 {
        let term = |factor: Factor<'_>| match factor.log_value(|v| state[v as usize]) {
            log if factor.scope.len() == 1 => log,
            f64::NEG_INFINITY => {
                beta * factor.log_weights().iter().copied().fold(f64::MIN, f64::max) - lambda
            }
            log => beta * log,
        };
        graph.factors().map(term).sum()
    };
    let mut logs: Vec<f64> = all_states(graph).map(log_weight).collect();
    normalize_logs(&mut logs);
    logs
}

/// What a move did by itself to exact draws.
pub struct Invariance {
    /// The worst error of a joint state's probability, in standard errors.
    pub error: f64,
    /// The share of the draws that it changed.
    pub changed: f64,
}

/// Gives a move packs of exact draws, whose lanes take turns at three rungs, and holds what comes
/// out to enumeration. The move is told of each β times `distortion`.
pub fn invariance(
    graph: &Graph,
    distortion: f32,
    apply: impl Fn(&mut Pack, PackStep),
) -> Invariance {
    const PACKS: usize = 10_000;
    let (rungs, mut rng) = ([Rung::COLD, Rung::at(0.5), Rung::at(0.1)], rng(11));
    let (states, exact) =
        (Vec::from_iter(all_states(graph)), rungs.map(|rung| joint_at(graph, rung)));
    let mut histograms = [(); 3].map(|()| Histogram::new(states.len(), 5 * PACKS));
    let mut changed = 0;
    for number in 0..PACKS as u64 {
        let before: [usize; LANES] =
            std::array::from_fn(|lane| pick(&exact[lane % 3], unit(&mut rng)));
        let packed = |variable: u32| before.map(|cell| states[cell][variable as usize] as u16);
        let mut pack = Pack::new(graph.variables().map(packed).collect(), LANES);
        for (lane, rung) in pack.rungs.iter_mut().enumerate() {
            *rung = Rung { beta: rungs[lane % 3].beta * distortion, ..rungs[lane % 3] };
        }
        apply(&mut pack, PackStep { number, key: rng.random(), is_shared: false });
        for (lane, &before) in before.iter().enumerate().skip(1) {
            let digits = graph.cardinalities().iter().zip(&*pack.states());
            let cell =
                digits.fold(0, |cell, (&radix, own)| cell * radix as usize + own[lane] as usize);
            histograms[lane % 3].add(cell);
            changed += usize::from(cell != before);
        }
    }
    let errors = histograms.iter().zip(&exact).map(|(histogram, exact)| histogram.worst_z(exact));
    Invariance { error: errors.fold(0.0, f64::max), changed: changed as f64 / (15 * PACKS) as f64 }
}

/// A model of each kind of factor.
pub fn every_kind_of_model() -> Vec<Graph> {
    vec![
        BINARY.graph(1),
        Recipe { cardinalities: &[3; 4], potts: true, factors: 5, ..BINARY }.graph(2),
        Recipe { cardinalities: &[6, 6, 2], potts: true, factors: 4, ..BINARY }.graph(3),
        MIXED.graph(4),
        Recipe { zeros: true, ..MIXED }.graph(5),
        with_clauses(6),
        hard_model(7),
    ]
}

/// A square grid of spins with no field. `coupling` gives each edge's.
pub fn spin_grid(side: u32, mut coupling: impl FnMut() -> f64) -> Graph {
    let mut builder = ModelBuilder::with_variables(vec![2; (side * side) as usize]);
    for cell in 0..side * side {
        for (next, exists) in
            [(cell + 1, cell % side + 1 < side), (cell + side, cell / side + 1 < side)]
        {
            if exists {
                let weight = coupling();
                builder.table(&[cell, next], &[weight, -weight, -weight, weight]).unwrap();
            }
        }
    }
    builder.graph()
}

/// The system's allocator, counting each thread's calls.
struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

// SAFETY: every call goes on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// How many times `work` allocates on this thread.
pub fn allocations(work: impl FnOnce()) -> usize {
    let before = ALLOCATIONS.get();
    work();
    ALLOCATIONS.get() - before
}
