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
    /// By clique: the states of its variable, and the entries of its table.
    states: Vec<f64>,
    tables: Vec<f64>,
    /// The extension in hand: each clique that it changes, the new one first, with the end of its
    /// new separator in `staged` and its new entries. Nothing else is written until it is accepted,
    /// so to undo it is to forget it.
    changes: Vec<(usize, usize, f64)>,
    staged: Vec<u32>,
}

impl Tree {
    pub fn new(graph: &Graph, bounds: Bounds) -> Self {
        Self {
            cliques: Cliques::new(graph),
            bounds,
            entries: 0.0,
            states: Vec::new(),
            tables: Vec::new(),
            changes: Vec::new(),
            staged: Vec::new(),
        }
    }

    pub fn clear(&mut self) {
        self.cliques.clear();
        self.states.clear();
        self.tables.clear();
        self.entries = 0.0;
    }

    /// Adds a variable if the tree stays within its bounds. The first is always within them.
    #[inline]
    pub fn extend(&mut self, graph: &Graph, variable: u32, neighbors: &[u32]) -> bool {
        let own = graph.cardinality(variable) as f64;
        let Some(entries) = self.stage(own, neighbors) else { return false };
        self.entries = entries;
        let (_, mut start, table) = self.changes[0];
        self.cliques.push(variable, &self.staged[..start], self.bounds.treewidth);
        self.states.push(own);
        self.tables.push(table);
        for &(clique, end, table) in &self.changes[1..] {
            self.cliques.set_separator(clique, &self.staged[start..end]);
            (self.tables[clique], start) = (table, end);
        }
        true
    }

    /// Works out the extension by a variable of `own` states, and returns the entries that the tree
    /// would then have.
    #[inline]
    fn stage(&mut self, own: f64, neighbors: &[u32]) -> Option<f64> {
        let Self { cliques, bounds, states, tables, changes, staged, .. } = self;
        changes.clear();
        staged.clear();
        let mut table = own;
        for member in neighbors.iter().filter_map(|&neighbor| cliques.place(neighbor)) {
            if staged.len() >= bounds.treewidth {
                return None;
            }
            staged.push(member);
            table *= states[member as usize];
        }
        match &mut staged[..] {
            [a, b] => (*a, *b) = ((*a).max(*b), (*a).min(*b)),
            members => members.sort_unstable_by(|a, b| b.cmp(a)),
        }
        let mut entries = self.entries + table;
        changes.push((cliques.len(), staged.len(), table));

        // R is the separator staged last. Its first member is the parent, which must hold the rest.
        let mut r = 0..staged.len();
        while !r.is_empty() {
            if table > bounds.table || entries > bounds.total {
                return None;
            }
            let parent = staged[r.start] as usize;
            let old = cliques.separator(parent);
            let (mut i, mut j) = (r.start + 1, 0);
            if i == r.end {
                break;
            }
            // Both lists fall. Members count from 1 here, so that 0 is the end of a list.
            table = states[parent];
            while i < r.end || j < old.len() {
                let wanted = if i < r.end { staged[i] + 1 } else { 0 };
                let present = old.get(j).map_or(0, |member| member + 1);
                let latest = wanted.max(present);
                (i, j) = (i + usize::from(wanted == latest), j + usize::from(present == latest));
                staged.push(latest - 1);
                table *= states[latest as usize - 1];
            }
            r = r.end..staged.len();
            if r.len() == old.len() {
                break;
            } else if r.len() > bounds.treewidth {
                return None;
            }
            entries += table - tables[parent];
            changes.push((parent, r.end, table));
        }
        Some(entries)
    }
}
