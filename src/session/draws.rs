//! Where a run's draws go.

use crate::error::Result;
use crate::io::npy::{Element, Npy};

pub trait DrawSink<T>: Send {
    /// Takes one chain's draw. The chains come in order.
    fn push(&mut self, chain: usize, draw: &[T]) -> Result<()>;

    /// A sink that is short of room wants only one in this many of the draws from now on.
    fn spacing(&self) -> u64 {
        1
    }

    /// Makes the draws so far last, before a checkpoint counts them.
    fn sync(&mut self) -> Result<()> {
        Ok(())
    }
}

impl<T, F: FnMut(usize, &[T]) -> Result<()> + Send> DrawSink<T> for F {
    fn push(&mut self, chain: usize, draw: &[T]) -> Result<()> {
        self(chain, draw)
    }
}

impl<T: Element> DrawSink<T> for Npy {
    fn push(&mut self, _: usize, draw: &[T]) -> Result<()> {
        self.append(draw)
    }

    fn sync(&mut self) -> Result<()> {
        self.make_whole()
    }
}

/// A sink, with the kept sweeps from one draw to the next.
pub struct Thinned<'a, T> {
    pub sink: Box<dyn DrawSink<T> + 'a>,
    pub thin: u64,
}
