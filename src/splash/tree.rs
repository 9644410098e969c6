//! Algorithm 5: extends a junction tree by a variable that is eliminated before all the others.

use crate::junction::Cliques;
use crate::model::Graph;

/// The widest tree there can be: even binary variables fill a table's 32-bit offsets here.
pub const MAX_TREEWIDTH: usize = 30;

#[derive(Debug, Clone, Copy)]
pub struct Bounds {
    pub treewidth: usize,
    /// The entries of one clique's table, and of all the tables together.
    pub table: f64,
    pub total: f64,
}

pub struct Tree {
    pub cliques: Cliques,
    pub bounds: Bounds,
    pub entries: f64,
    /// The extension in hand: each clique that it changes, the new one first, with the end of its
    /// new separator in `staged`. Nothing else is written until it is accepted, so to undo it is
    /// to forget it.
    changes: Vec<(usize, usize)>,
    staged: Vec<u32>,
}

impl Tree {
    pub fn new(graph: &Graph, bounds: Bounds) -> Self {
        Self {
            cliques: Cliques::new(graph),
            bounds,
            entries: 0.0,
            changes: Vec::new(),
            staged: Vec::new(),
        }
    }

    pub fn clear(&mut self) {
        self.cliques.clear();
        self.entries = 0.0;
    }

    /// Adds a variable if the tree stays within its bounds. The first is always within them.
    #[inline]
    pub fn extend(&mut self, graph: &Graph, variable: u32, neighbors: &[u32]) -> bool {
        let Some(entries) = self.stage(graph, variable, neighbors) else { return false };
        self.entries = entries;
        let mut start = self.changes[0].1;
        self.cliques.push(variable, &self.staged[..start], self.bounds.treewidth);
        for &(clique, end) in &self.changes[1..] {
            self.cliques.set_separator(clique, &self.staged[start..end]);
            start = end;
        }
        true
    }

    /// Works out the extension, and returns the entries that the tree would then have.
    #[inline]
    fn stage(&mut self, graph: &Graph, variable: u32, neighbors: &[u32]) -> Option<f64> {
        let Self { cliques, bounds, changes, staged, .. } = self;
        changes.clear();
        staged.clear();
        for member in neighbors.iter().filter_map(|&neighbor| cliques.place(neighbor)) {
            if staged.len() >= bounds.treewidth {
                return None;
            }
            staged.push(member);
        }
        staged.sort_unstable_by(|a, b| b.cmp(a));
        let mut table = graph.cardinality(variable) as f64 * cliques.states_of(graph, staged);
        let mut entries = self.entries + table;
        changes.push((cliques.len(), staged.len()));

        // R is the separator staged last. Its first member is the parent, which must hold the rest.
        let mut r = 0..staged.len();
        while !r.is_empty() {
            if table > bounds.table || entries > bounds.total {
                return None;
            }
            let parent = staged[r.start] as usize;
            let old = cliques.separator(parent);
            let (mut i, mut j) = (r.start + 1, 0);
            if staged[i..].iter().all(|member| old.contains(member)) {
                break;
            }
            while i < r.end || j < old.len() {
                let (wanted, present) = (staged[..r.end].get(i).copied(), old.get(j).copied());
                let latest = wanted.max(present);
                (i, j) = (i + usize::from(wanted == latest), j + usize::from(present == latest));
                staged.push(latest?);
            }
            r = r.end..staged.len();
            if r.len() > bounds.treewidth {
                return None;
            }
            let own = graph.cardinality(cliques.variables()[parent]) as f64;
            table = own * cliques.states_of(graph, &staged[r.clone()]);
            entries += table - own * cliques.states_of(graph, old);
            changes.push((parent, r.end));
        }
        Some(entries)
    }
}
