//! Algorithm 4: grows one Splash from its root, best first.

use std::collections::{BinaryHeap, VecDeque};

use rand::RngExt;

use super::neighborhoods::{HUB_DEGREE, Neighborhoods};
use super::score::Scorer;
use super::tree::{Bounds, Tree};
use crate::lanes::random::Stream;
use crate::lanes::simd::prefetch;
use crate::machine::pages;

/// A variable with no more neighbors than this joins a group of stars last, as that widens it
/// least.
const TWIG_DEGREE: usize = 2;

/// A candidate with more neighbors than this keeps its first score, since each reads them all.
const RESCORED_DEGREE: usize = 32;

/// The order in which a Splash takes in the variables on its boundary.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Growth {
    /// Nearest to the root first.
    #[default]
    BreadthFirst,
    /// Uniformly at random.
    Random,
    /// Most strongly coupled to the Splash first, going by the model's tables.
    Coupling,
    /// By the paper's score, which depends on the chain's state. Adaptation must end for the
    /// chain to be exact, and growth is random from then on.
    Adaptive,
}

/// What a Splash knows of a variable.
#[derive(Clone, Copy, bytemuck::Zeroable)]
struct Visit {
    /// The Splash that last saw it. For any other, the rest is void.
    splash: u32,
    tried: bool,
    priority: f32,
}

pub struct Grower {
    pub tree: Tree,
    marks: Vec<Visit>,
    splash: u32,
    /// The boundary: a queue, or a heap in which a variable's later entries outdate its earlier.
    queue: VecDeque<u32>,
    heap: BinaryHeap<(u32, u32)>,
    scorer: Scorer,
    bounds: Bounds,
}

/// One Splash to grow.
#[derive(Clone, Copy)]
pub struct GrowthRequest {
    pub root: u32,
    pub size: usize,
    pub growth: Growth,
}

/// The bounds on a Splash of stars.
#[derive(Debug, Clone, Copy)]
pub struct Stars {
    pub size: usize,
    pub treewidth: usize,
}

impl Grower {
    pub fn new(neighborhoods: &Neighborhoods, bounds: Bounds) -> Self {
        Self {
            tree: Tree::new(&neighborhoods.graph, bounds),
            marks: pages::zeroed(neighborhoods.neighbors.len()),
            splash: 0,
            queue: VecDeque::new(),
            heap: BinaryHeap::new(),
            scorer: Scorer::default(),
            bounds,
        }
    }

    /// Leaves a Splash in `tree`. Only adaptive growth looks at `state`.
    pub fn grow(
        &mut self,
        neighborhoods: &Neighborhoods,
        GrowthRequest { root, size, growth }: GrowthRequest,
        rng: &mut Stream,
        state: impl Fn(u32) -> u32,
    ) {
        self.reset(self.bounds.treewidth);
        let mut next = Some(root);
        while let Some(variable) = next
            && self.tree.cliques.len() < size
        {
            self.marks[variable as usize] =
                Visit { splash: self.splash, tried: true, priority: 0.0 };
            let neighbors = &neighborhoods.neighbors[variable as usize];
            if self.tree.extend(&neighborhoods.graph, variable, neighbors) {
                self.extend_boundary(neighborhoods, variable, growth, rng, &state);
            }
            next = self.next_to_explore(growth, rng);
        }
    }

    /// Grows a Splash of a variable and all its neighbors. Half the time a hub brings along other
    /// hubs, up to about its own size, that share neighbors with it: such groups change together.
    ///
    /// The hubs go in first, and so are eliminated last. In the order of distance, a second hub
    /// would come after the neighbors that it shares, and its clique would hold them all.
    pub fn grow_stars(
        &mut self,
        neighborhoods: &Neighborhoods,
        root: u32,
        Stars { size, treewidth }: Stars,
        rng: &mut Stream,
    ) {
        self.reset(treewidth);
        let neighbors = |variable: u32| &neighborhoods.neighbors[variable as usize];
        let add = |tree: &mut Tree, variable: u32| {
            if tree.cliques.len() < size && tree.cliques.place(variable).is_none() {
                tree.extend(&neighborhoods.graph, variable, neighbors(variable));
            }
        };
        add(&mut self.tree, root);
        let degree = neighbors(root).len();
        let wanted = if degree >= HUB_DEGREE && rng.random() { treewidth.min(size / 2) } else { 1 };
        let is_peer = |&other: &u32| {
            (TWIG_DEGREE + 1..=2 * degree).contains(&neighbors(other).len())
                && !neighborhoods.pinned[other as usize]
        };
        let mut hubs = 0;
        while let Some(&hub) = self.tree.cliques.variables().get(hubs) {
            let is_leaf = |&shared: &u32| 2 * neighbors(shared).len() <= degree;
            for peer in from_anywhere(neighbors(hub), rng)
                .filter(is_leaf)
                .flat_map(|leaf| neighbors(leaf).iter().copied())
            {
                if self.tree.cliques.len() >= wanted {
                    break;
                } else if is_peer(&peer) {
                    add(&mut self.tree, peer);
                }
            }
            hubs += 1;
        }
        for index in 0..hubs {
            let star = neighbors(self.tree.cliques.variables()[index]);
            for leaf in from_anywhere(star, rng) {
                add(&mut self.tree, leaf);
            }
        }
        if hubs > 1 {
            for index in hubs..self.tree.cliques.len() {
                for &twig in neighbors(self.tree.cliques.variables()[index]) {
                    if neighbors(twig).len() <= TWIG_DEGREE {
                        add(&mut self.tree, twig);
                    }
                }
            }
        }
    }

    fn reset(&mut self, treewidth: usize) {
        self.tree.bounds = Bounds { treewidth, ..self.bounds };
        self.tree.clear();
        self.queue.clear();
        self.heap.clear();
        self.splash = self.splash.checked_add(1).unwrap_or_else(|| {
            for mark in &mut self.marks {
                mark.splash = 0;
            }
            1
        });
    }

    #[inline]
    fn extend_boundary(
        &mut self,
        neighborhoods: &Neighborhoods,
        added: u32,
        growth: Growth,
        rng: &mut Stream,
        state: impl Fn(u32) -> u32,
    ) {
        let edges = neighborhoods.neighbors.range(added as usize);
        // Starting at a random neighbor varies the Splashes that one root gives.
        let turn = edges.start + rng.random_range(0..edges.len().max(1) as u32) as usize;
        for edge in (turn..edges.end).chain(edges.start..turn) {
            let candidate = neighborhoods.neighbors.items()[edge];
            let mark = &mut self.marks[candidate as usize];
            let is_new = mark.splash != self.splash;
            if is_new {
                *mark = Visit { splash: self.splash, tried: false, priority: 0.0 };
            }
            match growth {
                Growth::BreadthFirst | Growth::Random if is_new => {
                    let lists = &neighborhoods.neighbors;
                    prefetch(lists.items(), lists.range(candidate as usize).start);
                    self.queue.push_back(candidate);
                }
                Growth::Coupling if !mark.tried => {
                    mark.priority += neighborhoods.strengths[edge] * rng.random_range(0.5..1.0);
                    self.heap.push((mark.priority.to_bits(), candidate));
                }
                Growth::Adaptive
                    if is_new
                        || (!mark.tried
                            && neighborhoods.neighbors[candidate as usize].len()
                                <= RESCORED_DEGREE) =>
                {
                    let neighbors = neighborhoods.neighbors[candidate as usize].iter().copied();
                    let inside =
                        neighbors.filter(|&other| self.tree.cliques.place(other).is_some());
                    mark.priority =
                        self.scorer.score(&neighborhoods.graph, candidate, inside, &state) as f32;
                    self.heap.push((mark.priority.to_bits(), candidate));
                }
                _ => {}
            }
        }
    }

    #[inline]
    fn next_to_explore(&mut self, growth: Growth, rng: &mut Stream) -> Option<u32> {
        match growth {
            Growth::BreadthFirst => self.queue.pop_front(),
            Growth::Random => {
                self.queue.swap_remove_back(rng.random_range(0..self.queue.len().max(1)))
            }
            Growth::Coupling | Growth::Adaptive => loop {
                let (priority, variable) = self.heap.pop()?;
                let mark = self.marks[variable as usize];
                if !mark.tried && mark.priority.to_bits() == priority {
                    break Some(variable);
                }
            },
        }
    }
}

/// The whole list, from a random place in it.
fn from_anywhere<'a>(list: &'a [u32], rng: &mut Stream) -> impl Iterator<Item = u32> + use<'a> {
    let (before, after) = list.split_at(rng.random_range(0..list.len().max(1)));
    after.iter().chain(before).copied()
}
