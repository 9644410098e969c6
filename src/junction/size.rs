//! The size of the tree that an order of elimination gives, and the bounds on it.

/// How large a tree may be.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    pub width: usize,
    /// Table entries in all, which is what time goes by.
    pub work: f64,
    /// Entries held at once.
    pub memory: f64,
}

impl Budget {
    pub const UNBOUNDED: Self =
        Self { width: usize::MAX, work: f64::INFINITY, memory: f64::INFINITY };
}

/// An order, with the last variable eliminated first, and the size of its tree.
#[derive(Debug, Clone, Default)]
pub struct Ordering {
    pub order: Vec<u32>,
    pub width: usize,
    pub work: f64,
    /// The entries of all the messages, and of the largest.
    messages: f64,
    largest_message: f64,
    /// The entries of the largest table.
    pub largest: f64,
}

impl Ordering {
    pub fn with_work(self, work: f64) -> Self {
        Self { work, ..self }
    }

    /// Every message, and the few separators that distributing holds at a time.
    pub fn memory(&self) -> f64 {
        self.messages + 3.0 * self.largest_message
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
        self.largest_message = self.largest_message.max(separator);
        self.largest = self.largest.max(own * separator);
        self.fits(budget)
    }

    pub fn fits(&self, budget: &Budget) -> bool {
        // Offsets within a message are 32 bits. A tree that need not fit in memory is never built.
        (self.largest_message < 4e9 || budget.memory.is_infinite())
            && self.width <= budget.width
            && self.work <= budget.work
            && self.memory() <= budget.memory
    }
}
