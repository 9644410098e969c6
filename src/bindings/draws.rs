//! Draws that are kept in memory, in the narrowest signed integers that hold them.

use std::sync::Arc;

use parking_lot::Mutex;

use super::record::{Field, Record};
use crate::error::Result;
use crate::machine::limits;
use crate::model::Model;
use crate::session::{DrawSink, Thinned};

/// A selection has room for at most this many states, and for between these many draws a chain.
/// That bounds its cost to a few milliseconds for each doubling of the run.
const SELECTED_STATES: usize = 1 << 21;
const SELECTED_DRAWS: [usize; 2] = [100, 1000];

#[derive(Clone, Copy)]
pub enum WantedDraws {
    None,
    /// Evenly spaced ones, if enough fit in a little memory.
    Selection,
    /// One in this many kept sweeps.
    Every(u64),
}

/// Clones share the draws.
#[derive(Clone)]
pub struct DrawStore(Arc<Mutex<StoredDraws>>);

struct StoredDraws {
    /// By draw, chain and variable.
    bytes: Vec<u8>,
    state_bytes: usize,
    /// Counted over all chains.
    count: usize,
    thin: u64,
    selection: Option<SelectionLimit>,
}

/// Once there are more draws a chain than fit, every other one goes.
struct SelectionLimit {
    chains: usize,
    most: usize,
    spacing: u64,
}

impl DrawStore {
    pub fn every(thin: u64, model: &Model) -> Self {
        let state_bytes = match model.graph.cardinalities().iter().max().unwrap_or(&0) {
            ..=0x80 => 1,
            0x81..=0x8000 => 2,
            _ => 4,
        };
        let stored =
            StoredDraws { bytes: Vec::new(), state_bytes, count: 0, thin, selection: None };
        Self(Mutex::new(stored).into())
    }

    /// `None` if too few draws would fit.
    pub fn selection(model: &Model, [chains, width]: [usize; 2]) -> Option<Self> {
        let most = (SELECTED_STATES / (chains * width).max(1)).min(SELECTED_DRAWS[1]);
        if most < SELECTED_DRAWS[0] {
            return None;
        }
        let store = Self::every(1, model);
        store.0.lock().selection = Some(SelectionLimit { chains, most, spacing: 1 });
        Some(store)
    }

    /// Refuses this many draws a chain, unless they fit in memory.
    pub fn reserve(&self, draws: u64, [chains, width]: [usize; 2]) -> Result<()> {
        let bytes = draws as f64 * (chains * width * self.0.lock().state_bytes) as f64;
        limits::reserve(bytes, "keeping these draws")
    }

    pub fn sink(&self) -> Thinned<'static, u32> {
        Thinned { sink: Box::new(self.clone()), thin: self.0.lock().thin }
    }

    /// A run that `is_over` gives its draws up, and any other has them copied.
    pub fn add_to(&self, record: &mut Record, is_over: bool) {
        let thin = self.spacing();
        let mut stored = self.0.lock();
        let bytes = if is_over { std::mem::take(&mut stored.bytes) } else { stored.bytes.clone() };
        record.add("draws", Field::Bytes(bytes));
        record.add("draw_count", Field::Count(stored.count as u64));
        record.add("state_bytes", Field::Count(stored.state_bytes as u64));
        record.add("thin", Field::Count(stored.thin * thin));
    }
}

impl DrawSink<u32> for DrawStore {
    fn push(&mut self, _: usize, draw: &[u32]) -> Result<()> {
        let StoredDraws { bytes, state_bytes, count, selection, .. } = &mut *self.0.lock();
        let len = bytes.len() + draw.len() * *state_bytes;
        if len > bytes.capacity() {
            limits::reserve(2.0 * len as f64, "keeping these draws")?;
        }
        match state_bytes {
            1 => bytes.extend(draw.iter().map(|&state| state as u8)),
            2 => bytes.extend(draw.iter().flat_map(|&state| (state as u16).to_ne_bytes())),
            _ => bytes.extend_from_slice(bytemuck::cast_slice(draw)),
        }
        *count += 1;

        if let Some(SelectionLimit { chains, most, spacing }) = selection
            && *count == (*most + 1) * *chains
        {
            let (round, left) = (bytes.len() / (*most + 1), most.div_ceil(2));
            for draw in 0..left {
                bytes.copy_within((2 * draw + 1) * round..(2 * draw + 2) * round, draw * round);
            }
            bytes.truncate(left * round);
            (*count, *spacing) = (left * *chains, 2 * *spacing);
        }
        Ok(())
    }

    fn spacing(&self) -> u64 {
        self.0.lock().selection.as_ref().map_or(1, |selection| selection.spacing)
    }
}
