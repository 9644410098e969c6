//! Divides a clique's blocks into tasks, and walks through those of one. The division owes nothing
//! to the number of threads, and so neither does any sum.

/// There are at most about this many tasks, and each has at least the second in entries and the
/// third in blocks.
const MOST_TASKS: usize = 64;
const GRAIN: usize = 1 << 14;
const FEWEST_BLOCKS: usize = 8;

/// A task for each joint state of some outer axes.
pub struct Division {
    /// Of all the outer axes.
    dims: Vec<usize>,
    axes: Vec<usize>,
}

impl Division {
    /// Each task's blocks are consecutive, and the tasks are in order.
    pub fn leading(dims: &[usize], block_len: usize) -> Self {
        Self::along(dims, block_len, &Vec::from_iter(0..dims.len()), |_, _| true)
    }

    /// By as many of the first `candidates` as make sense, and as `fits` allows. That is asked
    /// about some axes and the tasks that they would give.
    pub fn along(
        dims: &[usize],
        block_len: usize,
        candidates: &[usize],
        fits: impl Fn(&[usize], usize) -> bool,
    ) -> Self {
        let blocks: usize = dims.iter().product();
        let wanted = (blocks * block_len / GRAIN).min(blocks / FEWEST_BLOCKS).min(MOST_TASKS);
        let (mut taken, mut tasks) = (0, 1);
        while tasks < wanted && fits(&candidates[..=taken], tasks * dims[candidates[taken]]) {
            tasks *= dims[candidates[taken]];
            taken += 1;
        }
        Self { dims: dims.to_vec(), axes: candidates[..taken].to_vec() }
    }

    pub fn tasks(&self) -> usize {
        self.axes.iter().map(|&axis| self.dims[axis]).product()
    }

    /// Whether no two tasks meet the same entry of a table with these strides.
    pub fn separates(&self, strides: &[usize]) -> bool {
        self.axes.iter().all(|&axis| strides[axis] > 0)
    }

    /// At a task's first block. `tables` has the strides of each table that it is to follow.
    pub fn cursor(&self, mut task: usize, tables: &[&[usize]]) -> BlockCursor {
        let mut cursor =
            BlockCursor { offsets: vec![0; tables.len()], wheels: Vec::new(), strides: Vec::new() };
        for &axis in self.axes.iter().rev() {
            for (offset, strides) in cursor.offsets.iter_mut().zip(tables) {
                *offset += task % self.dims[axis] * strides[axis];
            }
            task /= self.dims[axis];
        }
        for axis in (0..self.dims.len()).rev().filter(|axis| !self.axes.contains(axis)) {
            cursor.wheels.push((0, self.dims[axis]));
            cursor.strides.extend(tables.iter().map(|strides| strides[axis]));
        }
        cursor
    }
}

pub struct BlockCursor {
    /// By table: where the present block's entries start.
    pub offsets: Vec<usize>,
    /// The digit and the size of each axis that moves, fastest first.
    wheels: Vec<(usize, usize)>,
    /// By such axis and table.
    strides: Vec<usize>,
}

impl BlockCursor {
    /// False after the last block.
    #[inline(always)]
    pub fn advance(&mut self) -> bool {
        let tables = self.offsets.len();
        for (wheel, (digit, dim)) in self.wheels.iter_mut().enumerate() {
            let moves = self.offsets.iter_mut().zip(&self.strides[wheel * tables..]);
            if *digit + 1 < *dim {
                *digit += 1;
                for (offset, stride) in moves {
                    *offset += stride;
                }
                return true;
            }
            for (offset, stride) in moves {
                *offset -= *digit * stride;
            }
            *digit = 0;
        }
        false
    }
}
