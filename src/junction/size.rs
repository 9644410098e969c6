//! The size of the tree that an order of elimination gives, and the bounds on it.

/// How large a tree may be.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    pub width: usize,
    /// Table entries in all, which is what time goes by.
    pub work: f64,
    /// Entries held at once: every message, and the largest table.
    pub memory: f64,
}

/// An order, with the last variable eliminated first, and the size of its tree.
#[derive(Debug, Clone, Default)]
pub struct Ordering {
    pub order: Vec<u32>,
    pub width: usize,
    pub work: f64,
    messages: f64,
    /// The entries of the largest table.
    pub largest: f64,
}

impl Ordering {
    pub fn with_work(self, work: f64) -> Self {
        Self { work, ..self }
    }

    /// Distributing also holds a few separators of up to the largest table's size.
    pub fn memory(&self) -> f64 {
        self.messages + 2.0 * self.largest
    }

    /// Counts one more clique, and says whether the tree is still within the budget.
    pub(super) fn add(
        &mut self,
        variable: u32,
        width: usize,
        [own, separator]: [f64; 2],
        budget: &Budget,
    ) -> bool {
        self.order.push(variable);
        self.width = self.width.max(width);
        self.work += own * separator;
        self.messages += separator;
        self.largest = self.largest.max(own * separator);
        // Offsets within a table are 32 bits.
        self.largest < 4e9
            && self.width <= budget.width
            && self.work <= budget.work
            && self.memory() <= budget.memory
    }
}
