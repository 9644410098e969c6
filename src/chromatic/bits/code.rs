//! What the kernels read for a block. Weights are base-2 logs.

use std::ops::Range;

use super::counted::{MOST_COUNTED, WordSlot};
use super::tabled::ByCount;
use super::weighted::BitBond;
use crate::chromatic::compile::terms::{Site, Source, Terms};
use crate::error::{Result, ensure};
use crate::lanes::{LANES, Vector};

/// The variables whose sums stay in the nearest cache from one pass to the next.
pub const LONGEST_STRETCH: usize = 4 * LANES;
/// Weights and fields this close are taken as equal. Single precision would not tell them apart.
const SAME: f64 = 1e-8;

/// Groups at consecutive positions, with equally many bonds for each variable.
pub struct Stretch {
    pub positions: Range<usize>,
    pub degree: usize,
    pub form: StretchForm,
}

#[derive(Clone, Copy, PartialEq)]
pub enum StretchForm {
    /// A bias for each variable, and its bonds.
    Weighted,
    /// A bias for each variable, and slots for each group. A neighbor that favors state 1 adds
    /// this.
    Counted(f32),
    /// Slots for each group, and the number of a table.
    Tabled(usize),
}

/// Every position that it names is in range, and those of neighbors are of other colors.
#[derive(Default)]
pub struct BitCode {
    /// They read the next three lists in turn.
    pub stretches: Vec<Stretch>,
    pub biases: Vec<f32>,
    pub bonds: Vec<BitBond>,
    pub slots: Vec<WordSlot>,
    pub gathers: Vec<Vector>,
    pub tables: Vec<ByCount>,
}

impl BitCode {
    pub fn new(source: &Source<'_>, groups: Range<usize>) -> Result<Self> {
        let (mut code, mut terms, mut sites) = (Self::default(), Terms::default(), Vec::new());
        source.order.pass_over(source.graph, LANES * groups.len());
        for index in groups {
            let group = &source.layout.groups[index];
            source.warm(group.variables());
            terms.read(source, group.variables(), &mut sites)?;
            let has_only_bonds = terms.tables.is_empty() && terms.clauses.is_empty();
            ensure!(group.states == 2 && has_only_bonds, "the model is not binary and pairwise");
            code.add_group(index * LANES, &terms, &sites);
        }
        code.biases.shrink_to_fit();
        code.bonds.shrink_to_fit();
        Ok(code)
    }

    fn add_group(&mut self, first: usize, terms: &Terms, sites: &[Site]) {
        let degree = sites.iter().map(|site| site.pairs.len()).max().unwrap_or(0);
        let size = terms.pairs.first().map_or(0.0, |pair| pair.weight.abs());
        let has_one_size = terms.pairs.iter().all(|pair| (pair.weight.abs() - size).abs() < SAME);
        // Counting costs the same however few of the lanes are in use.
        let form = if has_one_size && degree <= MOST_COUNTED && 2 * sites.len() > LANES {
            self.add_counted(terms, sites, degree, size)
        } else {
            self.add_weighted(terms, sites, degree)
        };

        let positions = first..first + sites.len();
        match self.stretches.last_mut() {
            Some(last)
                if (last.positions.end, last.degree, last.form) == (first, degree, form)
                    && last.positions.len() < LONGEST_STRETCH =>
            {
                last.positions.end = positions.end;
            }
            _ => self.stretches.push(Stretch { positions, degree, form }),
        }
    }

    fn add_weighted(&mut self, terms: &Terms, sites: &[Site], degree: usize) -> StretchForm {
        for site in sites {
            let end = self.bonds.len() + degree;
            self.biases.push(terms.biases[site.biases.start] as f32);
            for pair in &terms.pairs[site.pairs.clone()] {
                self.bonds.push(BitBond { position: pair.neighbor.0, weight: pair.weight as f32 });
            }
            // Position 0 is nobody's.
            self.bonds.resize(end, BitBond::default());
        }
        StretchForm::Weighted
    }

    fn add_counted(
        &mut self,
        terms: &Terms,
        sites: &[Site],
        degree: usize,
        size: f64,
    ) -> StretchForm {
        for slot in 0..degree {
            let (mut positions, mut opposed) = (Vector::ZERO, [0; LANES]);
            for (lane, site) in sites.iter().enumerate() {
                if let Some(pair) = terms.pairs[site.pairs.clone()].get(slot) {
                    positions.0[lane] = pair.neighbor.0;
                    opposed[lane] = if pair.weight < 0.0 { u16::MAX } else { 0 };
                }
            }
            self.slots.push(WordSlot::new(positions, opposed, &mut self.gathers));
        }

        // The log-odds when no neighbor favors state 1.
        let least = |site: &Site| {
            let pairs = terms.pairs[site.pairs.clone()].iter();
            terms.biases[site.biases.start] + pairs.map(|pair| pair.weight.min(0.0)).sum::<f64>()
        };
        let base = least(&sites[0]);
        let are_alike = sites.iter().all(|site| (least(site) - base).abs() < SAME);
        if !are_alike || sites.len() < LANES || degree >= ByCount::COUNTS {
            self.biases.extend(sites.iter().map(|site| least(site) as f32));
            return StretchForm::Counted(size as f32);
        }
        let is_known =
            |last: &ByCount| (last.base - base).abs().max((last.step - size).abs()) < SAME;
        if !self.tables.last().is_some_and(is_known) {
            self.tables.push(ByCount::new(base, size));
        }
        StretchForm::Tabled(self.tables.len() - 1)
    }

    /// Visits at least one position of each group that it reads.
    pub fn visit_reads(&self, mut visit: impl FnMut(usize)) {
        for bond in &self.bonds {
            visit(bond.position as usize);
        }
        for slot in &self.slots {
            for position in slot.positions(&self.gathers) {
                visit(position as usize);
            }
        }
    }
}
