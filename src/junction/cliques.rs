//! The shape of a junction tree (or forest) that comes from eliminating variables one by one.

use crate::machine::pages;
use crate::model::Graph;

/// One clique for each variable, numbered in reverse order of elimination.
///
/// Clique `t` is variable `t` and its separator. A separator lists cliques before `t`, latest
/// first, and its first member is the parent.
#[derive(Clone)]
pub struct Cliques {
    variables: Vec<u32>,
    /// By variable of the graph: its clique plus one, or zero.
    places: Vec<u32>,
    /// By clique: where its separator starts in `members`, and its length.
    spans: Vec<(usize, usize)>,
    members: Vec<u32>,
}

impl Cliques {
    pub fn new(graph: &Graph) -> Self {
        let places = pages::zeroed(graph.variable_count());
        Self { variables: Vec::new(), places, spans: Vec::new(), members: Vec::new() }
    }

    /// The tree from eliminating in reverse of `order`. Other variables count as fixed.
    pub fn eliminate(graph: &Graph, order: &[u32]) -> Self {
        let mut cliques = Self::new(graph);
        for &variable in order {
            cliques.push(variable, &[], 0);
        }
        let mut inherited: Vec<Vec<u32>> = vec![Vec::new(); order.len()];
        for (clique, &variable) in order.iter().enumerate().rev() {
            let mut separator = std::mem::take(&mut inherited[clique]);
            let neighbors = graph.neighbors(variable).filter_map(|other| cliques.place(other));
            separator.extend(neighbors.filter(|&other| (other as usize) < clique));
            separator.sort_unstable_by(|a, b| b.cmp(a));
            separator.dedup();
            if let [parent, rest @ ..] = &separator[..] {
                inherited[*parent as usize].extend(rest);
            }
            cliques.spans[clique] = (cliques.members.len(), separator.len());
            cliques.members.extend(separator);
        }
        cliques
    }

    pub fn len(&self) -> usize {
        self.variables.len()
    }

    pub fn variables(&self) -> &[u32] {
        &self.variables
    }

    /// The clique of a variable, if it is in the tree.
    #[inline]
    pub fn place(&self, variable: u32) -> Option<u32> {
        self.places[variable as usize].checked_sub(1)
    }

    #[inline]
    pub fn separator(&self, clique: usize) -> &[u32] {
        let (start, len) = self.spans[clique];
        &self.members[start..start + len]
    }

    /// Adds a clique whose separator may later grow to `room` members.
    #[inline]
    pub fn push(&mut self, variable: u32, separator: &[u32], room: usize) {
        self.variables.push(variable);
        self.places[variable as usize] = self.variables.len() as u32;
        self.spans.push((self.members.len(), 0));
        self.members.resize(self.members.len() + room, 0);
        self.set_separator(self.len() - 1, separator);
    }

    /// The separator must fit the room that the clique was given.
    #[inline]
    pub fn set_separator(&mut self, clique: usize, separator: &[u32]) {
        let (start, len) = &mut self.spans[clique];
        *len = separator.len();
        for (slot, &member) in self.members[*start..].iter_mut().zip(separator) {
            *slot = member;
        }
    }

    pub fn clear(&mut self) {
        for variable in self.variables.drain(..) {
            self.places[variable as usize] = 0;
        }
        self.spans.clear();
        self.members.clear();
    }

    /// The joint states of a separator, as a float because there may be very many.
    #[inline]
    pub fn states_of(&self, graph: &Graph, separator: &[u32]) -> f64 {
        let states = |&member: &u32| graph.cardinality(self.variables[member as usize]) as f64;
        separator.iter().map(states).product()
    }
}
