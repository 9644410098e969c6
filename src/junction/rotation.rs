//! Improves an order of elimination by simulated annealing on its contraction tree (Kalachev,
//! Panteleev and Yung, 2021).
//!
//! The tree's leaves are cliques that cover the network's edges. Each inner node joins its two
//! children, at the cost of a table over the variables of both, and passes on those that are still
//! needed elsewhere. A rotation, ((a, b), c) to ((a, c), b), changes just two of those tables.

use rand::{Rng, RngExt};

/// Variables are bits of this many words.
const WORDS: usize = 16;
pub const MOST_VARIABLES: usize = 64 * WORDS;
/// The tree is walked by recursion.
pub const MOST_LEAVES: usize = 1 << 12;
/// The annealing's inverse temperatures, for costs in bits.
const BETAS: [f32; 2] = [1.0, 10.0];

#[derive(Clone, Copy, Default)]
struct VariableSet([u64; WORDS]);

impl VariableSet {
    fn of(variables: &[u32]) -> Self {
        let mut set = Self::default();
        for &variable in variables {
            set.0[variable as usize / 64] |= 1 << (variable % 64);
        }
        set
    }

    fn contains(self, variable: usize) -> bool {
        self.0[variable / 64] >> (variable % 64) & 1 == 1
    }

    #[inline]
    fn combine(self, other: Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|word| operation(self.0[word], other.0[word])))
    }

    #[inline]
    fn union(self, other: Self) -> Self {
        self.combine(other, |a, b| a | b)
    }

    #[inline]
    fn intersection(self, other: Self) -> Self {
        self.combine(other, |a, b| a & b)
    }

    #[inline]
    fn for_each(self, mut visit: impl FnMut(usize)) {
        for (word, mut bits) in self.0.into_iter().enumerate() {
            while bits != 0 {
                visit(64 * word + bits.trailing_zeros() as usize);
                bits &= bits - 1;
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Joint {
    /// `None` for a leaf.
    children: Option<[usize; 2]>,
    passed_on: VariableSet,
    /// The entries of its table.
    cost: f32,
}

#[derive(Clone)]
pub struct ContractionTree {
    /// The last is the root.
    nodes: Vec<Joint>,
    pub leaves: usize,
    /// By variable.
    states: Vec<f32>,
}

impl ContractionTree {
    /// The tree that eliminates the variables in the order of their numbers. The scopes are
    /// connected, and each is in increasing order.
    pub fn new(states: Vec<f32>, scopes: &[Vec<u32>]) -> Self {
        let mut tree = Self { nodes: Vec::new(), leaves: scopes.len(), states };
        let mut buckets = vec![Vec::new(); tree.states.len()];
        for (leaf, scope) in scopes.iter().enumerate() {
            tree.nodes.push(Joint { children: None, passed_on: VariableSet::of(scope), cost: 0.0 });
            buckets[scope[0] as usize].push(leaf);
        }
        for variable in 0..buckets.len() {
            let mut bucket = std::mem::take(&mut buckets[variable]);
            bucket.sort_by(|&a, &b| {
                tree.entries(tree.nodes[a].passed_on)
                    .total_cmp(&tree.entries(tree.nodes[b].passed_on))
            });
            let Some(top) = bucket.into_iter().reduce(|first, second| tree.join(first, second))
            else {
                continue;
            };
            let passed_on = tree.nodes[top].passed_on;
            if let Some(next) =
                (variable + 1..buckets.len()).find(|&other| passed_on.contains(other))
            {
                buckets[next].push(top);
            }
        }
        tree.trim(tree.nodes.len() - 1, VariableSet::default());
        tree
    }

    /// A new node, which for now passes on all that its children do.
    fn join(&mut self, first: usize, second: usize) -> usize {
        let passed_on = self.nodes[first].passed_on.union(self.nodes[second].passed_on);
        self.nodes.push(Joint { children: Some([first, second]), passed_on, cost: 0.0 });
        self.nodes.len() - 1
    }

    /// Leaves each node only the variables that are `needed` outside it.
    fn trim(&mut self, node: usize, needed: VariableSet) {
        self.nodes[node].passed_on = self.nodes[node].passed_on.intersection(needed);
        let Some([left, right]) = self.nodes[node].children else { return };
        let [of_left, of_right] = [left, right].map(|child| self.nodes[child].passed_on);
        self.trim(left, needed.union(of_right));
        self.trim(right, needed.union(of_left));
        self.nodes[node].cost =
            self.entries(self.nodes[left].passed_on.union(self.nodes[right].passed_on));
    }

    #[inline]
    fn entries(&self, variables: VariableSet) -> f32 {
        let mut entries = 1.0;
        variables.for_each(|variable| entries *= self.states[variable]);
        entries
    }

    /// Tries a rotation at every node, this many times over.
    pub fn anneal(&mut self, sweeps: usize, rng: &mut impl Rng) {
        for sweep in 0..sweeps {
            let beta = BETAS[0] + (BETAS[1] - BETAS[0]) * sweep as f32 / sweeps as f32;
            for node in self.leaves..self.nodes.len() {
                self.rotate(node, beta, rng);
            }
        }
    }

    #[inline]
    fn rotate(&mut self, top: usize, beta: f32, rng: &mut impl Rng) {
        let Some(children) = self.nodes[top].children else { return };
        let random = rng.next_u32() as usize;
        let side = if children[random & 1] < self.leaves { !random & 1 } else { random & 1 };
        let [middle, c] = [children[side], children[side ^ 1]];
        let Some(below) = self.nodes[middle].children else { return };
        let [a, b] = [below[random >> 1 & 1], below[!random >> 1 & 1]];

        let [of_a, of_b, of_c, of_top] = [a, b, c, top].map(|node| self.nodes[node].passed_on);
        let passed_on = of_a.union(of_c).intersection(of_b.union(of_top));
        let costs = [of_a.union(of_c), passed_on.union(of_b)].map(|own| self.entries(own));
        let ratio = (costs[0] + costs[1]) / (self.nodes[middle].cost + self.nodes[top].cost);
        if ratio <= 1.0 || rng.random::<f32>() < (-beta * ratio.log2()).exp() {
            self.nodes[middle] = Joint { children: Some([a, c]), passed_on, cost: costs[0] };
            self.nodes[top] =
                Joint { children: Some([middle, b]), passed_on: of_top, cost: costs[1] };
        }
    }

    /// Each variable is eliminated where it is no longer passed on.
    pub fn order(&self) -> Vec<u32> {
        let (mut order, mut open) = (Vec::new(), vec![self.nodes.len() - 1]);
        let mut is_placed = vec![false; self.states.len()];
        while let Some(node) = open.pop() {
            for child in self.nodes[node].children.into_iter().flatten() {
                open.push(child);
                self.nodes[child].passed_on.for_each(|variable| {
                    if !std::mem::replace(&mut is_placed[variable], true) {
                        order.push(variable as u32);
                    }
                });
            }
        }
        order.extend((0..self.states.len() as u32).filter(|&own| !is_placed[own as usize]));
        order.reverse();
        order
    }
}
