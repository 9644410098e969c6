//! A worker's shard of the plan, and how its blocks are compiled into it.

use std::collections::BTreeSet;
use std::ops::Range;

use fearless_simd::{Level, dispatch};

use super::code::{Class, Code, Packer};
use super::layout::{Block, Group, Layout};
use super::nearby::NearbyStrips;
use super::spins::{SpinLanes, SpinRow, TileRows};
use super::terms::{Site, Source, Terms};
use crate::error::{Result, ensure};
use crate::lanes::{LANES, simd};

/// What one worker reads. That worker builds it, so that it lies in the memory of its node.
pub struct Shard {
    pub runs: Vec<Run>,
    pub code: Code,
    /// The variables that the double-precision kernel updates.
    pub terms: Terms,
    pub sites: Vec<Site>,
    /// The length of the sums.
    pub entries: usize,
    pub classes: BTreeSet<&'static str>,
}

/// Where a block of the layout was compiled.
#[derive(Clone, Default)]
pub struct Task {
    pub shard: usize,
    pub runs: Range<usize>,
    pub piece: Option<HubPiece>,
}

#[derive(Clone, Copy)]
pub struct HubPiece {
    pub hub: usize,
    /// The site that has its terms.
    pub site: usize,
}

/// Consecutive groups of one block that one kernel updates.
#[derive(Clone)]
pub struct Run {
    pub class: Class,
    pub groups: Range<usize>,
    /// Its part of the shard's sums.
    pub entries: Range<usize>,
    /// Its first shape in the code or, for the precise kernel, its first site.
    pub first: usize,
    pub first_slot: usize,
    /// The vectors that it added to the code.
    pub vectors: Range<usize>,
    /// Where those of the next run start, in the order of the blocks.
    pub next_vector: usize,
}

impl Shard {
    /// The code that a sweep reads, and the sums that it reads and writes.
    pub fn bytes(&self) -> usize {
        let (Code { shapes, slots, vectors, rows }, terms) = (&self.code, &self.terms);
        let code = size_of_val(&shapes[..])
            + size_of_val(&slots[..])
            + size_of_val(&vectors[..])
            + size_of_val(&rows[..]);
        let precise = size_of_val(&terms.pairs[..])
            + size_of_val(&terms.tables[..])
            + size_of_val(&self.sites[..]);
        code + precise + 2 * self.entries * size_of::<f32>()
    }

    /// Visits at least one byte of each group of states that a run reads.
    pub fn visit_reads(&self, layout: &Layout, run: &Run, mut visit: impl FnMut(usize)) {
        let groups = &layout.groups[run.groups.clone()];
        if run.class == Class::Precise {
            let variables = groups.iter().map(|group| group.variables().len()).sum();
            for site in &self.sites[run.first..][..variables] {
                self.terms.reads(site).for_each(&mut visit);
            }
            return;
        }
        let mut slots = &self.code.slots[run.first_slot..];
        for (group, shape) in groups.iter().zip(&self.code.shapes[run.first..]) {
            let (pairs, mut rest) = slots[group.rows()..].split_at(shape.pairs as usize);
            self.code.visit_reads(pairs, &mut visit);
            for _ in 0..shape.tables {
                let digits;
                (digits, rest) = rest[1..].split_at(rest[0].source as usize);
                self.code.visit_reads(digits, &mut visit);
            }
            slots = rest;
        }
    }
}

/// Compiles block after block.
pub struct ShardBuilder {
    level: Level,
    packer: Packer,
    runs: Vec<Run>,
    terms: Terms,
    sites: Vec<Site>,
    entries: usize,
    classes: BTreeSet<&'static str>,
    has_spin_pairs: bool,
    tile_rows: TileRows,
    /// Of the group in hand.
    lane_terms: Terms,
    lane_sites: Vec<Site>,
    spins: SpinLanes,
}

impl ShardBuilder {
    /// With room for these blocks.
    pub fn new(layout: &Layout, blocks: impl Iterator<Item = usize>) -> Self {
        let mut slots = 0;
        for group in blocks.flat_map(|block| &layout.groups[layout.blocks[block].groups.clone()]) {
            if !group.sparse {
                slots += group.states as usize + 2 * group.degree as usize;
            }
        }
        Self {
            level: simd::level(),
            tile_rows: TileRows::default(),
            packer: Packer::new(slots),
            runs: Vec::new(),
            terms: Terms::default(),
            sites: Vec::new(),
            entries: 0,
            classes: BTreeSet::new(),
            lane_terms: Terms::default(),
            lane_sites: Vec::new(),
            spins: SpinLanes::default(),
            has_spin_pairs: false,
        }
    }

    pub fn add(&mut self, source: &Source<'_>, block: usize) -> Result<Task> {
        let (layout, first_run, mut piece) = (source.layout, self.runs.len(), None);
        if let Some(hub) = layout.blocks[block].hub {
            let variable = layout.groups[layout.blocks[block].groups.start].variables()[0];
            let factors = &source.graph.incidence()[variable as usize];
            let own = layout.hubs[hub as usize].piece_of(block, factors);
            piece = Some(HubPiece { hub: hub as usize, site: self.sites.len() });
            self.sites.push(self.terms.push_some(source, variable, own)?);
        }
        for group in layout.blocks[block].groups.clone() {
            let run = self.compile(source, group)?;
            match self.runs[first_run..].last_mut() {
                Some(last) if last.class == run.class => {
                    (last.groups.end, last.entries.end) = (run.groups.end, run.entries.end);
                    last.vectors.end = run.vectors.end;
                }
                _ => self.runs.push(run),
            }
        }
        source.order.pass_over(source.graph, LANES * layout.blocks[block].groups.len());
        Ok(Task { shard: 0, runs: first_run..self.runs.len(), piece })
    }

    /// The same from the rows of the block's tile, as one run.
    pub fn add_spins(
        &mut self,
        source: &Source<'_>,
        nearby: &NearbyStrips,
        block: usize,
    ) -> Result<Task> {
        let Block { groups, tile, hub, .. } = source.layout.blocks[block].clone();
        let mut run = self.empty_run(groups.start);
        let are_spins = hub.is_none()
            && dispatch!(self.level, _ => {
                self.tile_rows.take(source.graph, nearby, tile as usize)
                    && self.pack_rows(source, &source.layout.groups[groups.clone()])
            });
        ensure!(are_spins, "the model has more than spins with a few bonds each");
        self.entries += groups.len() * LANES;
        (run.groups.end, run.entries.end) = (groups.end, self.entries);
        run.vectors.end = self.packer.code.vectors.len();
        self.runs.push(run);
        Ok(Task { shard: 0, runs: self.runs.len() - 1..self.runs.len(), piece: None })
    }

    /// False if a group cannot take the short cut.
    #[inline(always)]
    fn pack_rows(&mut self, source: &Source<'_>, groups: &[Group]) -> bool {
        for group in groups {
            let rows = group.variables().iter().map(|&variable| self.tile_rows.row(variable));
            if !self.spins.read(source, rows) {
                return false;
            }
            self.pack_spins(source);
        }
        true
    }

    #[inline(always)]
    fn pack_spins(&mut self, source: &Source<'_>) {
        self.has_spin_pairs |= self.spins.pairs > 0;
        self.packer.pack_spins(source, &self.spins);
    }

    /// One of [`Class::Binary`] that starts at this group, and at the ends of the code and the sums.
    fn empty_run(&self, group: usize) -> Run {
        let code = &self.packer.code;
        Run {
            class: Class::Binary,
            groups: group..group,
            entries: self.entries..self.entries,
            first: code.shapes.len(),
            first_slot: code.slots.len(),
            vectors: code.vectors.len()..code.vectors.len(),
            next_vector: 0,
        }
    }

    /// Returns a run of that one group.
    fn compile(&mut self, source: &Source<'_>, index: usize) -> Result<Run> {
        let (group, mut run) = (&source.layout.groups[index], self.empty_run(index));
        source.warm(group.variables());
        run.class = self.pack(source, group)?;
        if run.class == Class::Precise {
            run.first = self.sites.len();
            for &variable in group.variables() {
                self.sites.push(self.terms.push(source, variable)?);
            }
        }
        self.entries += group.entries();
        (run.groups.end, run.entries.end) = (index + 1, self.entries);
        run.vectors.end = self.packer.code.vectors.len();
        Ok(run)
    }

    /// Appends nothing for [`Class::Precise`].
    fn pack(&mut self, source: &Source<'_>, group: &Group) -> Result<Class> {
        if self.read_spins(source, group) {
            self.pack_spins(source);
            return Ok(Class::Binary);
        }
        self.lane_terms.read(source, group.variables(), &mut self.lane_sites)?;
        note_classes(&self.lane_terms, group, &mut self.classes);
        if group.sparse {
            return Ok(Class::Precise);
        }
        Ok(self.packer.pack(source, &self.lane_terms, &self.lane_sites, group.states as usize))
    }

    /// Whether the group can take the short cut.
    fn read_spins(&mut self, source: &Source<'_>, group: &Group) -> bool {
        if !source.graph.is_binary() || group.sparse {
            return false;
        }
        let mut rows = [SpinRow::EMPTY; LANES];
        for (row, &variable) in rows.iter_mut().zip(group.variables()) {
            let Some(own) = SpinRow::of(source.graph, variable) else { return false };
            *row = own;
        }
        self.spins.read(source, rows.iter())
    }

    /// `tasks` are all that were added, in the order of their blocks.
    pub fn finish<'t>(self, tasks: impl Iterator<Item = &'t Task>) -> Shard {
        let Self { packer, mut runs, terms, sites, entries, mut classes, .. } = self;
        let in_order: Vec<usize> = tasks.flat_map(|task| task.runs.clone()).collect();
        for &[run, next] in in_order.array_windows() {
            runs[run].next_vector = runs[next].vectors.start;
        }
        if self.has_spin_pairs {
            classes.insert("binary-pairwise");
        }
        Shard { runs, code: packer.code, terms, sites, entries, classes }
    }
}

fn note_classes(terms: &Terms, group: &Group, classes: &mut BTreeSet<&'static str>) {
    if !terms.pairs.is_empty() {
        classes.insert(if group.states == 2 { "binary-pairwise" } else { "potts" });
    }
    if terms.tables.iter().any(|table| table.digits.len() == 1) {
        classes.insert("pairwise-table");
    }
    if terms.tables.iter().any(|table| table.digits.len() > 1) {
        classes.insert("higher-order-table");
    }
    if !terms.clauses.is_empty() {
        classes.insert("clause");
    }
}
