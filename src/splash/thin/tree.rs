//! What each clique of a thin tree reads. No state enters it, so chains can share one.

use std::ops::Range;

use super::links::{AXES, ROW, ThinModel};
use crate::junction::Cliques;
use crate::lanes::simd::prefetch;

/// Its lists are reused from tree to tree.
#[derive(Default)]
pub struct ThinTree {
    /// By clique.
    pub(super) nodes: Vec<ThinNode>,
    /// The list that nodes index into.
    pub(super) inputs: Vec<ThinInput>,
    pub(super) boundary: Vec<OuterLink>,
    /// The doubles in all the messages.
    pub(super) entries: usize,
    pub(super) most_children: usize,
}

/// A message has a vector for each state of its separator's outer axes.
#[derive(Clone)]
pub struct ThinNode {
    pub variable: u32,
    /// The cliques of its separator, at the end of the list. The places before them have clique 0,
    /// and no input has a stride there.
    pub axes: [u32; AXES],
    pub width: u32,
    pub message: u32,
    /// Its children's messages, and then its tables with variables of the separator. A message over
    /// its variable alone is not among them: that goes into its bias.
    pub inputs: Range<u32>,
    pub children: u32,
    first_child: Option<u32>,
    next_sibling: Option<u32>,
}

#[derive(Clone, Copy)]
pub struct ThinInput {
    /// In the messages, or in the weights.
    pub start: u32,
    /// The stride of the clique's own variable, and of each axis. On the last that is 0 or 1.
    pub step: u8,
    pub strides: [u8; AXES],
    /// The vectors in a message. 0 for a table.
    pub rows: u32,
}

/// A table between a clique's variable and a neighbor outside the tree.
#[derive(Clone, Copy)]
pub struct OuterLink {
    pub clique: u32,
    pub neighbor: u32,
    /// Where the rows for the neighbor's states start in the weights.
    pub rows: u32,
}

impl ThinTree {
    /// Makes this the tree of these cliques. False if they are too wide.
    pub fn rebuild(&mut self, model: &ThinModel, cliques: &Cliques) -> bool {
        self.nodes.clear();
        self.inputs.clear();
        self.boundary.clear();
        (self.entries, self.most_children) = (0, 0);
        for (clique, &variable) in cliques.variables().iter().enumerate() {
            let separator = cliques.separator(clique);
            let (axes, rows) = match *separator {
                [] => ([0; AXES], 1),
                [a] => ([0, 0, a], 1),
                [a, b] => ([0, a, b], model.states),
                [a, b, c] => ([a, b, c], model.states * model.states),
                _ => return false,
            };
            let mut next_sibling = None;
            if let [parent, _, ..] = *separator {
                next_sibling = self.nodes[parent as usize].first_child.replace(clique as u32);
            }
            // Asking for them all now lets the waits for memory overlap.
            prefetch(model.links.items(), model.links.range(variable as usize).start);
            self.nodes.push(ThinNode {
                variable,
                axes,
                width: separator.len() as u32,
                message: self.entries as u32,
                inputs: 0..0,
                children: 0,
                first_child: None,
                next_sibling,
            });
            self.entries += rows * ROW;
        }
        for clique in 0..cliques.len() {
            self.list_inputs(model, cliques, clique);
        }
        self.entries <= u32::MAX as usize
    }

    #[inline]
    fn list_inputs(&mut self, model: &ThinModel, cliques: &Cliques, clique: usize) {
        let ThinNode { variable, axes, first_child, .. } = self.nodes[clique];
        let first_input = self.inputs.len() as u32;
        // Axes fall, so clique 0 can only be the last.
        let axis_of = |member: u32| {
            AXES - 1 - usize::from(member > axes[2]) - usize::from(axes[1] > 0 && member > axes[1])
        };

        let mut next_child = first_child;
        while let Some(child) = next_child {
            let ThinNode { axes: [_, middle, last], width, message, next_sibling, .. } =
                self.nodes[child as usize];
            let (mut rows, mut strides) = (model.states, [0; AXES]);
            strides[axis_of(last)] = 1;
            if width == 3 {
                (rows, strides[axis_of(middle)]) = (rows * model.states, ROW as u8);
            }
            let step = if width == 3 { model.states * ROW } else { ROW } as u8;
            self.inputs.push(ThinInput { start: message, step, strides, rows: rows as u32 });
            next_child = next_sibling;
        }
        let children = self.inputs.len() as u32 - first_input;
        for link in &model.links[variable as usize] {
            match cliques.place(link.other) {
                None => self.boundary.push(OuterLink {
                    clique: clique as u32,
                    neighbor: link.other,
                    rows: link.by_other,
                }),
                // The end that is eliminated first takes it.
                Some(member) if (member as usize) < clique => {
                    let (step, mut strides) = (model.states as u8, [0; AXES]);
                    strides[axis_of(member)] = 1;
                    self.inputs.push(ThinInput { start: link.by_own, rows: 0, step, strides });
                }
                Some(_) => {}
            }
        }
        let node = &mut self.nodes[clique];
        node.inputs = first_input..self.inputs.len() as u32;
        node.children = children;
        self.most_children = self.most_children.max(children as usize);
    }
}
