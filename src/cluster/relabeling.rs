//! Exchanges two labels throughout a component, if a Metropolis test accepts that.
//!
//! The labels are chosen without looking at the state, and an exchange is its own inverse. It acts
//! on the variables that have both labels. The ends of a bond have equally many states, so no bond
//! changes, and only biases and tables enter the test.

use std::sync::Arc;

use fearless_simd::{dispatch, f32x16, i32x16, prelude::*};

use crate::lanes::draw::fine_uniform;
use crate::lanes::math::{DoubleSum, exp2, uniform};
use crate::lanes::{Streams, Vector};
use crate::model::Lists;
use crate::replica::{Interactions, Pack, PackMove, PackStep, PackView, Table};

/// The chance that an exchange is proposed. Were it 1, a symmetric model would alternate for ever.
/// At this, its marginals settle three times as soon as at ½.
const PROPOSED: f32 = 0.75;

pub struct Relabeling {
    model: Arc<Interactions>,
    /// By component: its variables, those of them with a bias, its tables and its most states.
    variables: Lists<u32>,
    biased: Lists<u32>,
    tables: Lists<Table>,
    labels: Vec<usize>,
}

/// The two labels of each lane. Where they are equal, nothing changes.
#[derive(Clone, Copy)]
struct Exchange<S: Simd>([i32x16<S>; 2]);

impl<S: Simd> Exchange<S> {
    #[inline(always)]
    fn apply(self, view: PackView<'_, S>, variable: u32) -> i32x16<S> {
        let (Self([a, b]), states) = (self, view.get(variable));
        let has_both = a.max(b).simd_lt(view.model.graph.cardinality(variable) as i32);
        (has_both & (states.simd_eq(a) | states.simd_eq(b))).select(states ^ a ^ b, states)
    }
}

impl Relabeling {
    pub fn new(model: &Arc<Interactions>) -> Self {
        let variables = model.graph.components();
        let (mut biased, mut tables, mut labels) = (Lists::default(), Lists::default(), Vec::new());
        for component in variables.iter() {
            biased
                .push(component.iter().copied().filter(|v| model.biased.binary_search(v).is_ok()));
            let memberships = component.iter().flat_map(|&own| &model.tables_of[own as usize]);
            let once =
                memberships.filter(|of| model.members_of(&of.table)[0].variable == of.own.variable);
            tables.push(once.map(|of| of.table));
            labels.push(component.iter().map(|&v| model.graph.cardinality(v)).fold(2, usize::max));
        }
        Self { model: model.clone(), variables, biased, tables, labels }
    }

    /// Returns the lanes that changed, as bits.
    #[inline(always)]
    fn relabel<S: Simd>(
        &self,
        view: PackView<'_, S>,
        component: usize,
        random: &[Vector; 3],
    ) -> u64 {
        let count = self.labels[component] as i32;
        let first =
            (uniform(view.simd, &random[0]) * count as f32).to_int::<i32x16<S>>().min(count - 1);
        let other = (uniform(view.simd, &random[1]) * (count - 1) as f32)
            .to_int::<i32x16<S>>()
            .min(count - 2);
        let labels = [first, other.simd_ge(first).select(other + 1, other)];
        let gain = self.gain(view, component, Exchange(labels));
        let accepted = fine_uniform(view.simd, &random[2]).simd_le(exp2(gain.min(0.0)) * PROPOSED);
        if accepted.any_true() {
            let exchange = Exchange([labels[0], accepted.select(labels[1], labels[0])]);
            for &variable in &self.variables[component] {
                view.set(variable, exchange.apply(view, variable));
            }
        }
        accepted.to_bitmask()
    }

    /// What an exchange would add to the tempered log-weight.
    #[inline(always)]
    fn gain<S: Simd>(
        &self,
        view: PackView<'_, S>,
        component: usize,
        exchange: Exchange<S>,
    ) -> f32x16<S> {
        let mut gain = DoubleSum::default();
        for &variable in &self.biased[component] {
            let [unary, field] = view.biases(variable, view.get(variable));
            let [new_unary, new_field] = view.biases(variable, exchange.apply(view, variable));
            gain.add(view.beta.mul_add(new_field - field, new_unary - unary));
        }
        for table in &self.tables[component] {
            let [mut old, mut new] = [view.everywhere(0); 2];
            for &member in view.model.members_of(table) {
                old += view.offset(table, member, view.get(member.variable));
                new += view.offset(table, member, exchange.apply(view, member.variable));
            }
            gain.add(view.tempered_entry(table, new) - view.tempered_entry(table, old));
        }
        gain.rounded(view.simd)
    }
}

impl PackMove for Relabeling {
    fn name(&self) -> &'static str {
        "relabeling"
    }

    fn steps(&self) -> (usize, f64) {
        let [variables, biased, tables] =
            [self.variables.items().len(), self.biased.items().len(), self.tables.items().len()]
                .map(|len| len as f64);
        (1, 15.0 * self.labels.len() as f64 + 1.5 * variables + 6.0 * biased + 15.0 * tables)
    }

    fn apply(&self, pack: &mut Pack, step: PackStep) -> u64 {
        let (mut streams, mut random) = (Streams::seeded(&mut step.stream(0)), [Vector::ZERO; 3]);
        let (used, mut updates) = ((1 << pack.used) - 1, 0);
        dispatch!(self.model.level, simd => {
            let view = pack.view(simd, &self.model);
            for (component, variables) in self.variables.iter().enumerate() {
                streams.fill(simd, &mut random);
                let changed = self.relabel(view, component, &random) & used;
                updates += u64::from(changed.count_ones()) * variables.len() as u64;
            }
        });
        updates
    }
}
