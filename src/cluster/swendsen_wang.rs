//! The move of Swendsen and Wang (1987), with fields.
//!
//! An edge that adds w > 0 to the log-weight in the present state closes with probability
//! 1 − exp(−βw). For binary variables that includes an edge which rewards differing. Each cluster
//! of closed edges then shifts all its labels by one amount, drawn by its members' biases.
//!
//! Any other factor pins its variables, and a cluster with a pinned member stays as it is.

use std::sync::Arc;

use fearless_simd::{dispatch, prelude::*};
use petgraph::unionfind::UnionFind;
use rand::RngExt;
use rayon::prelude::*;

use crate::lanes::draw::{draw_index, fine_uniform};
use crate::lanes::math::exp2;
use crate::lanes::random::Stream;
use crate::lanes::{Streams, Vector};
use crate::model::unite;
use crate::replica::{Edge, Interactions, Pack, PackMove, PackStep, PackedStates};

/// Random numbers are made for this many edges at a time.
const BATCH: usize = 32;
/// With fewer variables than this, one thread takes all the lanes.
const FEWEST_IN_PARALLEL: usize = 256;

pub struct SwendsenWang {
    model: Arc<Interactions>,
    /// Those that can close.
    edges: Vec<Edge>,
    pinned: Vec<u32>,
}

impl SwendsenWang {
    /// `None` unless most variables are free to move.
    pub fn new(model: &Arc<Interactions>) -> Option<Self> {
        let graph = &model.graph;
        let mut is_pinned: Vec<bool> = model.tables_of.iter().map(|own| !own.is_empty()).collect();
        let mut edges = Vec::new();
        for &edge in &model.edges {
            if edge.weight >= 0.0 || graph.cardinality(edge.ends[0]) == 2 {
                edges.push(edge);
            } else {
                is_pinned[edge.ends[0] as usize] = true;
                is_pinned[edge.ends[1] as usize] = true;
            }
        }
        let pinned: Vec<u32> = graph.variables().filter(|&v| is_pinned[v as usize]).collect();
        if edges.is_empty() || 2 * pinned.len() > graph.variable_count() {
            return None;
        }
        Some(Self { model: model.clone(), edges, pinned })
    }

    /// If the model has only edges, and one state satisfies them all, that state. Such a
    /// ferromagnet with no field is what the move was made for.
    pub fn ordered_state(model: &Interactions) -> Option<Vec<u16>> {
        if !model.tables.is_empty() || !model.biased.is_empty() {
            return None;
        }
        // Each variable stands twice: as it is in that state, and as it is not.
        let mut alike = UnionFind::<u32>::new(2 * model.graph.variable_count());
        for &Edge { ends: [first, second], weight } in &model.edges {
            if weight < 0.0 && model.graph.cardinality(first) > 2 {
                return None;
            }
            for side in 0..2 {
                alike.union(2 * first + side, 2 * second + (side ^ u32::from(weight < 0.0)));
            }
        }
        let state = |variable: u32| {
            let [own, other] = [0, 1].map(|side| alike.find(2 * variable + side));
            (own != other).then_some(u16::from(own > other))
        };
        model.graph.variables().map(state).collect()
    }

    /// By edge: the lanes in which it closes, as bits.
    fn close_edges(&self, pack: &mut Pack, mut streams: Streams) -> Vec<u16> {
        let (mut closed, mut random) = (vec![0; self.edges.len()], [Vector::ZERO; BATCH]);
        dispatch!(self.model.level, simd => {
            let view = pack.view(simd, &self.model);
            for (edges, closed) in self.edges.chunks(BATCH).zip(closed.chunks_mut(BATCH)) {
                streams.fill(simd, &mut random[..edges.len()]);
                for ((edge, closed), random) in edges.iter().zip(closed).zip(&random) {
                    let agree = view.get(edge.ends[0]).simd_eq(view.get(edge.ends[1]));
                    let is_satisfied = if edge.weight > 0.0 { agree } else { !agree };
                    let opens = exp2(view.beta * -edge.weight.abs());
                    let closes = fine_uniform(simd, random).simd_gt(opens);
                    *closed = (is_satisfied & closes).to_bitmask() as u16;
                }
            }
        });
        closed
    }

    /// By variable: the least variable of its cluster in one lane.
    fn find_roots(&self, closed: &[u16], lane: usize) -> Vec<u32> {
        let mut parents: Vec<u32> = self.model.graph.variables().collect();
        // Listing the closed edges first spares a branch that no processor can predict.
        let mut listed = [[0; 2]; 256];
        for (edges, closed) in self.edges.chunks(listed.len()).zip(closed.chunks(listed.len())) {
            let mut count = 0;
            for (edge, lanes) in edges.iter().zip(closed) {
                listed[count % listed.len()] = edge.ends;
                count += usize::from(lanes >> lane & 1);
            }
            for &ends in &listed[..count] {
                unite(&mut parents, ends);
            }
        }
        for variable in 0..parents.len() {
            parents[variable] = parents[parents[variable] as usize];
        }
        parents
    }

    /// By variable: how far its cluster shifts its label, in one lane.
    fn draw_shifts(
        &self,
        roots: &[u32],
        state: impl Fn(u32) -> usize,
        beta: f32,
        rng: &mut Stream,
    ) -> Vec<u16> {
        let Interactions { graph, biases, biased, .. } = &*self.model;
        // By root and shift, the log-weight in bits.
        let mut scores = vec![0.0; if biased.is_empty() { 0 } else { biases.items().len() }];
        for &variable in biased {
            let (before, from) = biases[variable as usize].split_at(state(variable));
            let scores = &mut scores[biases.range(roots[variable as usize] as usize)];
            for (score, bias) in scores.iter_mut().zip(from.iter().chain(before)) {
                *score += f64::from(bias.unary + beta * bias.field);
            }
        }
        let mut shifts = vec![0; roots.len()];
        for (variable, &root) in roots.iter().enumerate() {
            if biased.is_empty() {
                // A draw for every variable costs less than asking which are roots.
                let states = graph.cardinality(variable as u32) as u32;
                shifts[variable] = rng.random_range(0..states) as u16;
            } else if root as usize == variable {
                shifts[variable] = draw_by_logs(&mut scores[biases.range(variable)], rng);
            }
        }
        for &variable in &self.pinned {
            shifts[roots[variable as usize] as usize] = 0;
        }
        roots.iter().map(|&root| shifts[root as usize]).collect()
    }
}

fn draw_by_logs(scores: &mut [f64], rng: &mut Stream) -> u16 {
    let peak = scores.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    for score in scores.iter_mut() {
        *score = (*score - peak).exp2();
    }
    draw_index(scores, scores.iter().sum(), rng) as u16
}

impl PackMove for SwendsenWang {
    fn name(&self) -> &'static str {
        "swendsen-wang"
    }

    fn steps(&self) -> (usize, f64) {
        let Interactions { graph, biased, .. } = &*self.model;
        let biases: usize = biased.iter().map(|&variable| graph.cardinality(variable)).sum();
        (1, (120 * graph.variable_count() + 15 * self.edges.len() + 40 * biases) as f64)
    }

    fn apply(&self, pack: &mut Pack, step: PackStep) -> u64 {
        let (graph, rungs, used) = (&self.model.graph, pack.rungs, pack.used);
        let closed = self.close_edges(pack, Streams::seeded(&mut step.stream(used)));
        let states: &mut [PackedStates] = pack.states();
        let shifts_in = |lane: usize| {
            let state = |variable: u32| states[variable as usize][lane].into();
            let roots = self.find_roots(&closed, lane);
            self.draw_shifts(&roots, state, rungs[lane].beta, &mut step.stream(lane))
        };
        let shifts: Vec<Vec<u16>> = if step.is_shared && states.len() >= FEWEST_IN_PARALLEL {
            (0..used).into_par_iter().map(shifts_in).collect()
        } else {
            (0..used).map(shifts_in).collect()
        };
        for (variable, (states, &count)) in states.iter_mut().zip(graph.cardinalities()).enumerate()
        {
            for (state, shifts) in states.iter_mut().zip(&shifts) {
                let shifted = u32::from(*state) + u32::from(shifts[variable]);
                *state = if shifted < count { shifted } else { shifted - count } as u16;
            }
        }
        (used * states.len()) as u64
    }
}
