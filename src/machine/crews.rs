//! The division of workers between chains, and within each chain.

/// `count` crews of `size` workers. A crew works on one chain at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Crews {
    pub count: usize,
    pub size: usize,
}

impl Crews {
    pub const SOLO: Self = Self { count: 1, size: 1 };

    /// Whole chains side by side, a worker to each.
    pub fn of_one(chains: usize, cores: usize) -> Self {
        Self { count: cores.min(chains), size: 1 }
    }

    pub fn workers(self) -> usize {
        self.count * self.size
    }

    /// A worker's crew, and its number there.
    #[inline]
    pub fn place_of(self, worker: usize) -> (usize, usize) {
        if self.size == 1 { (worker, 0) } else { (worker / self.size, worker % self.size) }
    }

    /// Sorts work by the worker that does it. The items come chain after chain, with one for each
    /// member of a crew. So a worker gets the same member's item of each of its crew's chains.
    pub fn divide<T>(self, items: impl IntoIterator<Item = T>) -> Vec<Vec<T>> {
        let mut jobs: Vec<Vec<T>> = (0..self.workers()).map(|_| Vec::new()).collect();
        for (index, item) in items.into_iter().enumerate() {
            jobs[index % self.workers()].push(item);
        }
        jobs
    }
}
