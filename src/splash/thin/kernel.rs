//! The two passes over a thin tree. `K` is the model's number of states.
//!
//! A clique's table is never stored. Each pass makes it a [`Slab`] at a time.

use fearless_simd::{Level, dispatch, f64x8, prelude::*};

use super::links::{ROW, ThinModel};
use super::slab::{Slab, lane_sums, load, store};
use super::tree::{OuterLink, ThinInput, ThinNode, ThinTree};
use crate::chain::{BlockSums, Chain};
use crate::lanes::draw::draw_index;
use crate::lanes::random::Stream;
use crate::lanes::simd;
use crate::machine::pages::Aligned;

const LONGEST_MESSAGE: usize = ROW * ROW * ROW;

/// Its buffers are reused, so a steady run allocates nothing.
pub struct ThinCalibration {
    pub(super) level: Level,
    /// The second pass replaces each by its separator's distribution, divided by the message.
    messages: Aligned<f64>,
    /// The distributions of the separators of one clique's children. Zeros between cliques.
    separators: Aligned<f64>,
    /// By clique: the product of its inputs over its variable alone, scaled as its message is. The
    /// second pass replaces each by the variable's marginal.
    biases: Vec<[f64; ROW]>,
}

/// What one draw reads and writes.
struct ThinPasses<'a, S, const K: usize> {
    simd: S,
    tree: &'a ThinTree,
    weights: &'a [f64],
    messages: &'a mut [f64],
    separators: &'a mut [f64],
    biases: &'a mut [[f64; ROW]],
}

impl ThinCalibration {
    pub fn new() -> Self {
        Self {
            level: simd::level(),
            messages: Aligned::zeroed(0),
            separators: Aligned::zeroed(0),
            biases: Vec::new(),
        }
    }

    /// Draws the tree's variables into `states` by clique, given the chain's states around it. Adds
    /// each one's marginal to `sums`.
    pub fn draw(
        &mut self,
        (model, tree): (&ThinModel, &ThinTree),
        chain: &Chain,
        sums: Option<&BlockSums>,
        states: &mut Vec<u32>,
        rng: &mut Stream,
    ) {
        if self.messages.len() < tree.entries {
            self.messages = Aligned::zeroed(2 * tree.entries);
        }
        if self.separators.len() < tree.most_children * LONGEST_MESSAGE {
            self.separators = Aligned::zeroed(2 * tree.most_children * LONGEST_MESSAGE);
        }
        self.biases.resize(tree.nodes.len().max(self.biases.len()), [0.0; ROW]);
        states.clear();
        states.resize(tree.nodes.len(), 0);
        macro_rules! by_states {
            ($($fixed:literal)*) => {
                match model.states {
                    $($fixed => dispatch!(self.level, simd => {
                        let mut passes = self.passes::<_, $fixed>(simd, model, tree);
                        passes.condition(chain);
                        passes.collect();
                        passes.sample(states, rng);
                        if sums.is_some() {
                            passes.distribute();
                        }
                    }),)*
                    _ => unreachable!("a thin model has from 2 to {ROW} states"),
                }
            };
        }
        by_states!(2 3 4 5 6 7 8);
        if let Some(sums) = sums {
            for node in &tree.nodes {
                sums.prefetch(node.variable);
            }
            for (node, marginal) in tree.nodes.iter().zip(&self.biases) {
                sums.add(node.variable, marginal);
            }
        }
    }

    #[inline(always)]
    fn passes<'a, S, const K: usize>(
        &'a mut self,
        simd: S,
        model: &'a ThinModel,
        tree: &'a ThinTree,
    ) -> ThinPasses<'a, S, K> {
        ThinPasses {
            simd,
            tree,
            weights: &model.weights,
            messages: &mut self.messages[..tree.entries],
            separators: &mut self.separators,
            biases: &mut self.biases,
        }
    }
}

impl<'a, S: Simd, const K: usize> ThinPasses<'a, S, K> {
    /// Starts each bias from the unary factors, and from the states around the tree. These reads
    /// are scattered, and in loops this plain their waits for memory overlap.
    #[inline(always)]
    fn condition(&mut self, chain: &Chain) {
        for (clique, node) in self.tree.nodes.iter().enumerate() {
            let unary = load(self.simd, self.weights, node.variable as usize * K);
            self.biases[clique] = (unary * self.ones(K)).into();
        }
        for &OuterLink { clique, neighbor, rows } in &self.tree.boundary {
            let row =
                load(self.simd, self.weights, rows as usize + chain.state(neighbor) as usize * K);
            self.biases[clique as usize] = (row * self.bias(clique as usize)).into();
        }
    }

    /// Passes messages from the leaves to the roots.
    #[inline(always)]
    fn collect(&mut self) {
        for (clique, node) in self.tree.nodes.iter().enumerate().rev() {
            let first = node.message as usize;
            let scale = if node.width < 2 {
                self.send::<1>(clique, node)
            } else {
                self.send::<K>(clique, node)
            };
            self.biases[clique] = (self.bias(clique) * scale).into();
            if node.width == 1 {
                let parent = node.axes[2] as usize;
                self.biases[parent] =
                    (self.bias(parent) * load(self.simd, self.messages, first)).into();
            }
        }
    }

    /// Writes a clique's message, and returns the factor by which that is scaled: the power of two
    /// that brings its first entry to about 1, and loses no digit.
    #[inline(always)]
    fn send<const ROWS: usize>(&mut self, clique: usize, node: &ThinNode) -> f64 {
        let mut scale = 0.0;
        for outer in 0..Self::slabs(node) {
            let sums = self.slab::<ROWS>(clique, node, outer, None).sum_states();
            if outer == 0 {
                scale = f64::from_bits((2046 - (sums[0][0].to_bits() >> 52)) << 52);
            }
            let message =
                &mut self.messages[node.message as usize + outer * ROWS * ROW..][..ROWS * ROW];
            for (row, &sum) in sums.iter().enumerate() {
                store(sum * scale, message, row * ROW);
            }
        }
        scale
    }

    /// Draws each variable in turn, given the states of its separator.
    #[inline(always)]
    fn sample(&self, states: &mut [u32], rng: &mut Stream) {
        for (clique, node) in self.tree.nodes.iter().enumerate() {
            let digits = node.axes.map(|member| states[member as usize] as usize);
            let mut conditional: [f64; K] = *self.biases[clique].first_chunk().expect("K ≤ ROW");
            for input in self.inputs(node) {
                let entries = self.entries(input, digits);
                for (state, weight) in conditional.iter_mut().enumerate() {
                    *weight *= entries[state * usize::from(input.step)];
                }
            }
            states[clique] = draw_index(&conditional, conditional.iter().sum(), rng) as u32;
        }
    }

    /// Passes distributions from the roots to the leaves.
    #[inline(always)]
    fn distribute(&mut self) {
        for (clique, node) in self.tree.nodes.iter().enumerate() {
            match node.width {
                0 => self.divide(self.ones(1), node.message as usize),
                1 => self.divide(self.bias(node.axes[2] as usize), node.message as usize),
                _ => {}
            }
            if node.width < 2 {
                self.receive::<1>(clique, node)
            } else {
                self.receive::<K>(clique, node)
            }
        }
    }

    /// Finds a clique's marginal, and the distributions of its children's separators.
    #[inline(always)]
    fn receive<const ROWS: usize>(&mut self, clique: usize, node: &ThinNode) {
        let (zero, children) =
            (f64x8::splat(self.simd, 0.0), &self.inputs(node)[..node.children as usize]);
        let mut totals = [zero; K];
        for outer in 0..Self::slabs(node) {
            let own = &self.messages[node.message as usize + outer * ROWS * ROW..][..ROWS * ROW];
            let mut ratios = [zero; ROWS];
            for (row, ratio) in ratios.iter_mut().enumerate() {
                *ratio = load(self.simd, own, row * ROW);
            }
            let slab = self.slab(clique, node, outer, Some(&ratios));
            let by_state = slab.sum_rows();
            for (total, &sum) in totals.iter_mut().zip(&by_state.0[0]) {
                *total += sum;
            }
            for (number, child) in children.iter().enumerate() {
                let first = number * LONGEST_MESSAGE + offset(child, [outer, 0, 0]);
                if child.strides[1] == 0 {
                    by_state.project(child, &mut self.separators[first..]);
                } else {
                    slab.project(child, &mut self.separators[first..]);
                }
            }
        }
        self.biases[clique] = lane_sums(&totals).into();
        for (number, child) in children.iter().enumerate() {
            for place in (0..child.rows as usize).map(|row| row * ROW) {
                let distribution =
                    load(self.simd, self.separators, number * LONGEST_MESSAGE + place);
                self.divide(distribution, child.start as usize + place);
                store(zero, self.separators, number * LONGEST_MESSAGE + place);
            }
        }
    }

    /// Replaces a vector of a message by that of its separator's distribution, divided by it.
    #[inline(always)]
    fn divide(&mut self, distribution: f64x8<S>, place: usize) {
        // Both are 0 at a state that a variable lacks.
        let message = load(self.simd, self.messages, place).max(f64::MIN_POSITIVE);
        store(distribution / message, self.messages, place);
    }

    /// A clique's table at one state of its first axis, with each row times any factor for it.
    #[inline(always)]
    fn slab<const ROWS: usize>(
        &self,
        clique: usize,
        node: &ThinNode,
        outer: usize,
        factors: Option<&[f64x8<S>; ROWS]>,
    ) -> Slab<S, ROWS, K> {
        // What does not vary with the middle axis is multiplied in once for all the rows.
        let (mut common, mut varying) =
            (Slab::of_biases(self.ones(K), &self.biases[clique]), false);
        for input in self.inputs(node) {
            if ROWS == 1 || input.strides[1] == 0 {
                common.multiply(input, self.entries(input, [outer, 0, 0]));
            } else {
                varying = true;
            }
        }
        let mut slab = common.repeat(factors);
        if varying {
            for input in self.inputs(node).iter().filter(|input| input.strides[1] > 0) {
                slab.multiply(input, self.entries(input, [outer, 0, 0]));
            }
        }
        slab
    }

    #[inline(always)]
    fn slabs(node: &ThinNode) -> usize {
        if node.width == 3 { K } else { 1 }
    }

    #[inline(always)]
    fn inputs(&self, node: &ThinNode) -> &'a [ThinInput] {
        &self.tree.inputs[node.inputs.start as usize..node.inputs.end as usize]
    }

    /// An input's entries, from the first for these states of the axes.
    #[inline(always)]
    fn entries(&self, input: &ThinInput, digits: [usize; 3]) -> &[f64] {
        let all = if input.rows > 0 { &*self.messages } else { self.weights };
        &all[input.start as usize + offset(input, digits)..]
    }

    #[inline(always)]
    fn bias(&self, clique: usize) -> f64x8<S> {
        self.biases[clique].simd_into(self.simd)
    }

    /// 1 in the first lanes and 0 in the rest, where a row of weights runs into the next.
    #[inline(always)]
    fn ones(&self, lanes: usize) -> f64x8<S> {
        let mut ones = [0.0; ROW];
        ones[..lanes].fill(1.0);
        ones.simd_into(self.simd)
    }
}

/// Of an input's entry for these states of the axes.
#[inline(always)]
fn offset(input: &ThinInput, digits: [usize; 3]) -> usize {
    let along = |axis: usize| digits[axis] * usize::from(input.strides[axis]);
    along(0) + along(1) + along(2)
}
