//! How strongly a factor ties two of its variables together.

use rustc_hash::FxHashMap;

use super::factor::Factor;

/// Past this much work, twice the range of a table stands in for its largest ratio, which it
/// bounds.
const EXACT_WORK: usize = 1 << 20;

/// Computes interactions, and remembers those of tables that are large or recur.
#[derive(Default)]
pub struct Couplings {
    known: FxHashMap<[usize; 6], f64>,
}

impl Couplings {
    /// The largest log odds ratio Δ = (θ_ax − θ_ay) − (θ_bx − θ_by), over states a, b of `first`
    /// and x, y of `second`, and over the states of the factor's other variables. It is infinite
    /// where `second` decides whether a state of `first` has weight zero.
    pub fn interaction(&mut self, factor: Factor<'_>, first: u32, second: u32) -> f64 {
        if let Some(clause) = factor.clause() {
            let gap = (clause.satisfied - clause.violated).abs();
            return if gap.is_nan() { 0.0 } else { gap };
        }
        let table = factor.table();
        if let (&[a, b, c, d], 2) = (table, factor.scope.len())
            && factor.cardinalities().all(|states| states == 2)
            && (a + b + c + d).is_finite()
        {
            return ((a - b) - (c - d)).abs();
        }
        let axis = |wanted: u32| {
            let mut axes = factor.strides().zip(factor.cardinalities().rev());
            let ((_, stride), states) = axes.find(|axis| axis.0.0 == wanted).expect("in the scope");
            [stride, states]
        };
        let (first, second) = (axis(first), axis(second));
        if self.known.len() > 1 << 16 {
            self.known.clear();
        }
        let key = [factor.offset as usize, table.len(), first[0], first[1], second[0], second[1]];
        *self.known.entry(key).or_insert_with(|| largest_ratio(table, first, second))
    }
}

/// Each axis is a stride and a number of states.
fn largest_ratio(table: &[f64], [own, states]: [usize; 2], [other, values]: [usize; 2]) -> f64 {
    let is_corner =
        |at: &usize| (at / own).is_multiple_of(states) && (at / other).is_multiple_of(values);
    if table.len() * values > EXACT_WORK {
        let [low, high] =
            [f64::min, f64::max].map(|pick| table.iter().copied().reduce(pick).unwrap_or(0.0));
        return if high.is_finite() { 2.0 * (high - low) } else { f64::INFINITY };
    }
    let mut largest = 0.0f64;
    for corner in (0..table.len()).filter(is_corner) {
        for (x, y) in (0..values).flat_map(|x| (0..x).map(move |y| (x, y))) {
            let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
            for at in (0..states).map(|state| corner + state * own) {
                // A state that both values rule out gives NaN, which `min` and `max` pass over.
                let shift = table[at + x * other] - table[at + y * other];
                (low, high) = (low.min(shift), high.max(shift));
                if shift.is_infinite() {
                    return f64::INFINITY;
                }
            }
            largest = largest.max(high - low);
        }
    }
    largest
}

/// Bounds on a binary variable's log-odds, over the states of other variables.
#[derive(Debug, Clone, Copy, Default)]
pub struct OddsRange {
    pub low: f64,
    pub high: f64,
}

impl OddsRange {
    pub fn distance_from_even(self) -> f64 {
        self.low.max(-self.high).max(0.0)
    }
}

impl std::iter::Sum for OddsRange {
    fn sum<I: Iterator<Item = Self>>(ranges: I) -> Self {
        ranges.fold(Self::default(), |a, b| Self { low: a.low + b.low, high: a.high + b.high })
    }
}

impl Factor<'_> {
    /// What this factor can add to the log-odds of one of its variables, which is binary.
    pub fn odds_range(&self, variable: u32) -> OddsRange {
        let empty = OddsRange { low: f64::INFINITY, high: f64::NEG_INFINITY };
        let widen = |range: OddsRange, odds: f64| OddsRange {
            low: range.low.min(odds),
            high: range.high.max(odds),
        };
        if let Some(clause) = self.clause() {
            let (_, mask) =
                clause.literals().find(|literal| literal.0 == variable).expect("in the scope");
            return widen(
                OddsRange::default(),
                clause.log_value(mask.fails(1)) - clause.log_value(mask.fails(0)),
            );
        }
        let (_, step) = self.strides().find(|axis| axis.0 == variable).expect("in the scope");
        let pairs = self
            .table()
            .chunks(2 * step)
            .flat_map(|chunk| chunk[..step].iter().zip(&chunk[step..]));
        pairs.map(|(zero, one)| one - zero).fold(empty, widen)
    }
}
