//! Dobrushin variation (Definition 7): V = dᵀ B(q_T) ⋯ B(q₁) 1.
//!
//! A forward pass carries the [`CouplingBound`] b, and a backward pass the [`TargetWeights`] d.
//! Both sit on zeroed pages, so a pass pays only for the variables that it reaches.

use super::influence::Influence;
use super::targets::Targets;

/// b: by variable, a bound on the chance that the chain differs there from an exact one.
#[derive(Clone)]
pub struct CouplingBound(Vec<u64>);

impl CouplingBound {
    /// Entries are stored XORed with this, so that zeroed memory reads as 1.
    const ONE: u64 = 1f64.to_bits();

    pub fn ones(len: usize) -> Self {
        Self(vec![0; len])
    }

    #[inline]
    pub fn get(&self, i: u32) -> f64 {
        f64::from_bits(self.0[i as usize] ^ Self::ONE)
    }

    /// Returns the entry that was there.
    #[inline]
    pub fn replace(&mut self, i: u32, value: f64) -> f64 {
        f64::from_bits(
            std::mem::replace(&mut self.0[i as usize], value.to_bits() ^ Self::ONE) ^ Self::ONE,
        )
    }

    /// (C̄b)ᵢ, what an update of i makes of its entry. Capped only to keep every product finite.
    #[inline]
    pub fn updated(&self, c: &Influence, i: u32) -> f64 {
        c.row(i).iter().map(|&(j, influence)| influence * self.get(j)).sum::<f64>().min(HUGE)
    }

    /// Updates the variables in turn, and returns the entries that they overwrote.
    pub fn run(&mut self, c: &Influence, scan: &[u32]) -> Vec<f64> {
        scan.iter().map(|&i| self.replace(i, self.updated(c, i))).collect()
    }

    /// One step of the uniform scan.
    pub fn mixed(&self, c: &Influence) -> Self {
        let share = 1.0 / c.len() as f64;
        let entry = |i: u32| {
            ((1.0 - share) * self.get(i) + share * self.updated(c, i)).to_bits() ^ Self::ONE
        };
        Self(c.graph.variables().map(entry).collect())
    }
}

/// Where strong coupling makes the bounds grow, they stop here, far beyond any use.
const HUGE: f64 = 1e100;

/// d: by variable, how much its state at this point of the scan weighs on the targets at the end.
pub struct TargetWeights {
    values: Vec<f64>,
    is_listed: Vec<bool>,
    /// Every variable that has had weight.
    pub support: Vec<u32>,
}

impl TargetWeights {
    pub fn new(len: usize, targets: &Targets) -> Self {
        let mut weights =
            Self { values: vec![0.0; len], is_listed: vec![false; len], support: Vec::new() };
        for &(i, weight) in targets {
            weights.add(i, weight);
        }
        weights
    }

    #[inline]
    pub fn get(&self, i: u32) -> f64 {
        self.values[i as usize]
    }

    #[inline]
    fn add(&mut self, i: u32, weight: f64) {
        self.values[i as usize] = (self.get(i) + weight).min(HUGE);
        if !std::mem::replace(&mut self.is_listed[i as usize], true) {
            self.support.push(i);
        }
    }

    /// Moves back past an update of i, whose weight passes to its neighbors.
    #[inline]
    pub fn pull_back(&mut self, c: &Influence, i: u32) {
        let weight = self.get(i);
        if weight > 0.0 {
            self.values[i as usize] = 0.0;
            for &(j, influence) in c.row(i) {
                self.add(j, weight * influence);
            }
        }
    }

    /// dᵀ1: the variation of the steps passed so far.
    pub fn total(&self) -> f64 {
        self.support.iter().map(|&i| self.get(i)).sum()
    }

    pub fn dot(&self, b: &CouplingBound) -> f64 {
        self.support.iter().map(|&i| self.get(i) * b.get(i)).sum()
    }

    /// How much an update of i lowers the variation, with b from just before it: −wᵢ in the paper.
    #[inline]
    pub fn gain(&self, c: &Influence, b: &CouplingBound, i: u32) -> f64 {
        if self.get(i) > 0.0 { self.get(i) * (b.get(i) - b.updated(c, i)) } else { 0.0 }
    }
}

/// The variation of a deterministic scan.
pub fn variation(c: &Influence, targets: &Targets, scan: &[u32]) -> f64 {
    let mut d = TargetWeights::new(c.len(), targets);
    for &i in scan.iter().rev() {
        d.pull_back(c, i);
    }
    d.total()
}

/// The variation of the uniform scan. B(q)ᵀ is a binomial mixture of the powers of C̄, so this
/// takes about T/p products with C̄, and not T.
pub fn uniform_variation(c: &Influence, targets: &Targets, steps: usize) -> f64 {
    let (share, steps) = (1.0 / c.len() as f64, steps as f64);
    if c.len() == 1 {
        return if steps > 0.0 { 0.0 } else { targets[0].1 };
    }
    let (mut power, mut log_chance, mut sum) = (targets.to_vec(), steps * (-share).ln_1p(), 0.0);
    for k in (0..).map(f64::from) {
        let total: f64 = power.iter().map(|entry| entry.1).sum();
        let term = log_chance.exp() * total;
        sum += term;
        if total == 0.0 || k >= steps || (k > steps * share && term <= 1e-12 * sum) {
            break;
        }
        // The powers are kept normalized, with their scale in the coefficient.
        log_chance += ((steps - k) / (k + 1.0) * share / (1.0 - share) * total).ln();
        let mut next = TargetWeights::new(c.len(), &[]);
        for &(i, weight) in &power {
            for &(j, influence) in c.row(i) {
                next.add(j, weight / total * influence);
            }
        }
        power = next.support.iter().map(|&j| (j, next.get(j))).collect();
    }
    sum.min(HUGE)
}

/// The systematic scan: at step t, from 1, variable t mod p.
pub fn systematic(variables: usize, steps: usize) -> Vec<u32> {
    (1..=steps).map(|t| (t % variables) as u32).collect()
}
