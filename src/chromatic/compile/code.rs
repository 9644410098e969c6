//! Packs the terms of a group's variables into the lanes that the vector kernels read.

use std::f64::consts::LOG2_E;

use rustc_hash::FxHashMap;

use super::spins::SpinLanes;
use super::terms::{MAX_MAGNITUDE, Site, Source, TableTerm, Terms};
use crate::lanes::{LANES, Vector};
use crate::machine::pages;

/// Weights are multiplied as they are when no product can fall outside 2 to the ± this.
const MAX_PRODUCT: f64 = 100.0;
/// That multiplies by a weight w as 1 + (w − 1), which loses digits below 2 to the this.
const LEAST_MULTIPLIED: f64 = -3.0;
/// Where all Potts weights are equal, the neighbors at each state are counted in four bits of a
/// word, and a count picks its power of the weight from one register of eight.
const COUNTED_STATES: usize = 8;
const COUNTED_NEIGHBORS: usize = 7;
/// Rows of more than two states are padded to a multiple of this many floats.
pub const ROW_CHUNK: usize = 8;
/// The rows start with zeros for the lanes that lack a table, as many as the longest row.
const ZERO_ROW: usize = 256;

/// A kernel, with the number of states where that varies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Binary,
    Counts(usize),
    Products(usize),
    Logs(usize),
    Precise,
}

/// One input of a group: the states of a neighbor for each lane, and a vector that goes with them.
#[derive(Clone, Copy)]
pub struct Slot {
    pub source: u32,
    /// A [`Fetch`] in the low two bits, under the index of the vector.
    operand: u32,
}

/// How a slot finds its neighbors.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Fetch {
    /// They lie side by side from byte `source`.
    Whole,
    /// All lanes share the neighbor at byte `source`.
    Shared,
    /// Vector `source` holds their bytes.
    Gather,
}

impl Slot {
    #[inline(always)]
    pub fn is(self, fetch: Fetch) -> bool {
        self.operand & 3 == fetch as u32
    }

    #[inline(always)]
    pub fn vector(self) -> usize {
        self.operand as usize >> 2
    }
}

/// How many slots of each kind a group has. They come in this order:
///
/// - its biases, one slot a state (one in all if binary), with no neighbors;
/// - its pairs, with their weights (for [`Class::Products`], each weight less one; for
///   [`Class::Counts`], the powers of the one weight that they share);
/// - for each table, a head with the lanes' first rows and, as `source`, the count of the slots
///   that follow it, each with a neighbor and its stride.
#[derive(Clone, Copy)]
pub struct SlotCounts {
    pub pairs: u32,
    pub tables: u32,
}

/// What the vector kernels read. Every byte that a slot names is in range and of another color.
pub struct Code {
    pub shapes: Vec<SlotCounts>,
    pub slots: Vec<Slot>,
    pub vectors: Vec<Vector>,
    /// Tables rearranged into a row of base-2 logs for each state of the other variables. A binary
    /// variable's row is its log-odds alone.
    pub rows: Vec<f32>,
}

impl Code {
    /// Visits at least one byte of each group of states that these slots read.
    pub fn visit_reads(&self, slots: &[Slot], mut visit: impl FnMut(usize)) {
        for slot in slots {
            let source = slot.source as usize;
            if slot.is(Fetch::Gather) {
                for group in self.vectors[source].0.chunk_by(|a, b| (a ^ b) < LANES as u32) {
                    visit(group[0] as usize);
                }
                continue;
            }
            visit(source);
            if slot.is(Fetch::Whole) {
                visit(source + LANES - 1);
            }
        }
    }
}

pub struct Packer {
    pub code: Code,
    /// Hashes and indices of recent vectors, so that repeated weights are stored once.
    recent: [(u32, u32); 256],
    /// By a table's offset, length, step and states: its first row and its largest magnitude.
    known_rows: FxHashMap<[usize; 4], (u32, f64)>,
}

/// The width of a row for a variable of this many states.
#[inline(always)]
pub fn row_width(states: usize) -> usize {
    if states == 2 { 1 } else { states.next_multiple_of(ROW_CHUNK) }
}

impl Packer {
    /// `expected` is a guess at the number of slots. Room that goes unused is never touched.
    pub fn new(expected: usize) -> Self {
        let mut vectors = pages::with_capacity(expected + 1);
        vectors.push(Vector::ZERO);
        let code = Code {
            shapes: Vec::new(),
            slots: pages::with_capacity(expected),
            vectors,
            rows: vec![0.0; ZERO_ROW],
        };
        Self { code, recent: [(0, 0); 256], known_rows: FxHashMap::default() }
    }

    /// Appends a group, and returns its class. Appends nothing if that is [`Class::Precise`].
    pub fn pack(
        &mut self,
        source: &Source<'_>,
        terms: &Terms,
        sites: &[Site],
        states: usize,
    ) -> Class {
        let values: &[f64] = &source.graph.arrays().values;
        let rows = terms.tables.iter().map(|table| self.rows(values, table, states));
        let Some(rows) = rows.collect::<Option<Vec<(u32, f64)>>>() else { return Class::Precise };
        let class = classify(source, terms, sites, &rows, states);
        if class == Class::Precise {
            return class;
        }
        let products = matches!(class, Class::Counts(_) | Class::Products(_));

        let mut peaks = [0.0; LANES];
        if states > 2 {
            for (peak, site) in peaks.iter_mut().zip(sites) {
                *peak = highest(&terms.biases[site.biases.clone()]);
            }
        }
        for state in 0..sites[0].biases.len() {
            // Lanes that are not in use draw from the uniform distribution, and change nothing.
            let mut biases = Vector([f32::from(products).to_bits(); LANES]);
            for ((site, peak), bias) in sites.iter().zip(peaks).zip(&mut biases.0) {
                let log = terms.biases[site.biases.start + state] - peak;
                *bias = (if products { log.exp2() } else { log } as f32).to_bits();
            }
            self.push_slot((Fetch::Whole, 0), biases);
        }
        let pairs = sites.iter().map(|site| site.pairs.len()).max().unwrap_or(0);
        for slot in 0..pairs {
            let (mut bytes, mut weights) = (Vector::ZERO, Vector::ZERO);
            for ((site, byte), weight) in sites.iter().zip(&mut bytes.0).zip(&mut weights.0) {
                if slot < site.pairs.len() {
                    let pair = terms.pairs[site.pairs.start + slot];
                    let value = if products { pair.weight.exp2() - 1.0 } else { pair.weight };
                    (*byte, *weight) = (pair.neighbor.0, (value as f32).to_bits());
                }
            }
            if let Class::Counts(_) = class {
                weights.0 = std::array::from_fn(|count| {
                    ((count.min(pairs) as f64 * terms.pairs[0].weight).exp2() as f32).to_bits()
                });
            }
            let fetch = self.plan_fetch(source, bytes);
            self.push_slot(fetch, weights);
        }
        let tables = sites.iter().map(|site| site.tables.len()).max().unwrap_or(0);
        for slot in 0..tables {
            let lanes = sites.iter().enumerate().filter(|(_, site)| slot < site.tables.len());
            let lanes = lanes.map(|(lane, site)| (lane, site.tables.start + slot));
            self.push_table(source, terms, lanes.map(|(lane, t)| (lane, t, rows[t].0)), states);
        }
        self.code.shapes.push(SlotCounts { pairs: pairs as u32, tables: tables as u32 });
        class
    }

    /// Appends a group of [`Class::Binary`].
    #[inline(always)]
    pub fn pack_spins(&mut self, source: &Source<'_>, lanes: &SpinLanes) {
        self.push_slot((Fetch::Whole, 0), lanes.biases);
        for (&bytes, &weights) in lanes.bytes.iter().zip(&lanes.weights[..lanes.pairs]) {
            let fetch = self.plan_fetch(source, bytes);
            self.push_slot(fetch, weights);
        }
        self.code.shapes.push(SlotCounts { pairs: lanes.pairs as u32, tables: 0 });
    }

    /// Appends one table slot. `lanes` gives each lane in use, its table and its first row.
    fn push_table(
        &mut self,
        source: &Source<'_>,
        terms: &Terms,
        lanes: impl Iterator<Item = (usize, usize, u32)> + Clone,
        states: usize,
    ) {
        let (mut firsts, mut digits) = (Vector::ZERO, 0);
        for (lane, table, first) in lanes.clone() {
            firsts.0[lane] = first;
            digits = digits.max(terms.tables[table].digits.len());
        }
        self.push_slot((Fetch::Whole, digits as u32), firsts);
        for place in 0..digits {
            let (mut bytes, mut strides) = (Vector::ZERO, Vector::ZERO);
            for (lane, table, _) in lanes.clone() {
                let table = &terms.tables[table];
                if let Some(digit) = terms.digits[table.digits.clone()].get(place) {
                    let stride = digit.stride as usize;
                    let rows = if stride < table.step { stride } else { stride / states };
                    bytes.0[lane] = digit.neighbor.0;
                    strides.0[lane] = (rows * row_width(states)) as u32;
                }
            }
            let fetch = self.plan_fetch(source, bytes);
            self.push_slot(fetch, strides);
        }
    }

    /// The cheapest way to read these bytes. Byte 0 marks a lane that ignores what it reads.
    #[inline(always)]
    fn plan_fetch(&mut self, source: &Source<'_>, bytes: Vector) -> (Fetch, u32) {
        let lane = bytes.0.iter().position(|&byte| byte != 0).unwrap_or(0);
        let follows = |first: u32, step: u32| {
            let mut misses = 0;
            for (lane, byte) in (0..).zip(bytes.0) {
                misses |= if byte == 0 { 0 } else { byte ^ (first + lane * step) };
            }
            misses == 0
        };
        let first = bytes.0[lane].saturating_sub(lane as u32);
        let (start, end) = (first as usize, first as usize + LANES);
        let own = &source.own_bytes;
        let readable =
            end <= own.start || (start >= own.end && end <= source.layout.groups.len() * LANES);
        if readable && follows(first, 1) {
            (Fetch::Whole, first)
        } else if follows(bytes.0[lane], 0) {
            (Fetch::Shared, bytes.0[lane])
        } else {
            (Fetch::Gather, self.intern(bytes))
        }
    }

    #[inline(always)]
    fn push_slot(&mut self, (fetch, source): (Fetch, u32), vector: Vector) {
        let operand = self.intern(vector) << 2 | fetch as u32;
        self.code.slots.push(Slot { source, operand });
    }

    #[inline(always)]
    fn intern(&mut self, vector: Vector) -> u32 {
        let words: [u64; LANES / 2] = bytemuck::cast(vector.0);
        let mut mixed = 0;
        for (place, word) in (0..).zip(words) {
            mixed ^= word.rotate_left(7 * place);
        }
        let hash = (mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32;
        let (known, index) = &mut self.recent[hash as usize >> 24];
        if *known != hash || self.code.vectors[*index as usize] != vector {
            *known = hash;
            assert!(self.code.vectors.len() < 1 << 30, "a worker's plan is over 64 GiB");
            *index = self.code.vectors.len() as u32;
            self.code.vectors.push(vector);
        }
        *index
    }

    /// A table's first row and largest finite magnitude. `None` if the rows would overflow.
    fn rows(&mut self, values: &[f64], table: &TableTerm, states: usize) -> Option<(u32, f64)> {
        let key = [table.offset, table.len, table.step, states];
        if let Some(&known) = self.known_rows.get(&key) {
            return Some(known);
        }
        let rows = &mut self.code.rows;
        let (first, width) = (rows.len(), row_width(states));
        i32::try_from(first + table.len / states * width).ok()?;
        let mut logs = vec![0.0; states];
        for outer in values[table.offset..][..table.len].chunks(table.step * states) {
            for inner in 0..table.step {
                for state in 0..states {
                    logs[state] = outer[inner + state * table.step];
                }
                let (row, base) = match logs[..] {
                    [zero, _] => (&logs[1..], zero),
                    _ => (&logs[..], highest(&logs)),
                };
                // A row of all zeros gives NaN. No state of positive weight reads it.
                let relative = row.iter().map(|log| ((log - base) * LOG2_E) as f32);
                let padded = relative.chain(std::iter::repeat(0.0)).take(width);
                rows.extend(padded.map(|log| if log.is_nan() { 0.0 } else { log }));
            }
        }
        let finite = rows[first..].iter().filter(|log| log.is_finite());
        let known = (first as u32, finite.fold(0.0, |most, log| log.abs().max(most)).into());
        self.known_rows.insert(key, known);
        Some(known)
    }
}

/// The fastest kernel that is precise enough for a group. `rows` has each table's magnitude.
fn classify(
    source: &Source<'_>,
    terms: &Terms,
    sites: &[Site],
    rows: &[(u32, f64)],
    states: usize,
) -> Class {
    if states < 2
        || !terms.clauses.is_empty()
        || terms.digits.iter().any(|digit| digit.neighbor.is_wide())
    {
        return Class::Precise;
    }
    let (mut pull, mut range) = (0.0f64, 0.0f64);
    for site in sites {
        let pairs: f64 = terms.pairs[site.pairs.clone()].iter().map(|pair| pair.weight.abs()).sum();
        let tables: f64 = rows[site.tables.clone()].iter().map(|rows| rows.1).sum();
        pull = pull.max(pairs + tables);
        if states > 2 {
            let biases = &terms.biases[site.biases.clone()];
            let finite = biases.iter().copied().filter(|bias| bias.is_finite());
            range = range.max(highest(biases) - finite.fold(f64::INFINITY, f64::min));
        }
    }
    // A bias, however large, matters only as far as the other terms can offset it, unless their
    // zeros rule out the states that it favors.
    let zeros = source.graph.has_zeros() && !rows.is_empty();
    let multiplies = || terms.pairs.iter().all(|pair| pair.weight >= LEAST_MULTIPLIED);
    let is_uniform = || {
        let degree = sites[0].pairs.len();
        sites.len() == LANES
            && (1..=COUNTED_NEIGHBORS).contains(&degree)
            && sites.iter().all(|site| site.pairs.len() == degree)
            && terms.pairs.iter().all(|pair| pair.weight == terms.pairs[0].weight)
    };
    match states {
        _ if pull + if zeros { range } else { 0.0 } > MAX_MAGNITUDE => Class::Precise,
        2 => Class::Binary,
        ..=COUNTED_STATES if rows.is_empty() && pull + range <= MAX_PRODUCT && is_uniform() => {
            Class::Counts(states)
        }
        _ if rows.is_empty() && pull + range <= MAX_PRODUCT && multiplies() => {
            Class::Products(states)
        }
        _ => Class::Logs(states),
    }
}

fn highest(logs: &[f64]) -> f64 {
    logs.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}
