//! Values recorded along a run, thinned evenly to a bounded length.

use serde::{Deserialize, Serialize};

/// When a trace reaches this length, every other point goes.
const CAPACITY: usize = 2048;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Trace {
    pub points: Vec<Point>,
    /// Points are at the multiples of this many sweeps.
    pub stride: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Point {
    /// Sweeps so far, burn-in included.
    pub sweep: u64,
    pub seconds: f64,
    pub values: Vec<f64>,
}

impl Trace {
    pub fn new(stride: u64) -> Self {
        Self { points: Vec::new(), stride }
    }

    /// The values in each point.
    pub fn width(&self) -> usize {
        self.points.first().map_or(0, |point| point.values.len())
    }

    /// The sweeps from `sweep` to the next point.
    pub fn room(&self, sweep: u64) -> u64 {
        self.stride - sweep % self.stride
    }

    pub fn is_due(&self, sweep: u64) -> bool {
        sweep.is_multiple_of(self.stride)
    }

    pub fn push(&mut self, point: Point) {
        self.points.push(point);
        if self.points.len() > CAPACITY {
            self.stride *= 2;
            let stride = self.stride;
            self.points.retain(|point| point.sweep.is_multiple_of(stride));
        }
    }

    /// Ends the trace with a point that need not be on the stride.
    pub fn finish(&mut self, point: Point) {
        self.points.pop_if(|last| last.sweep == point.sweep);
        self.points.push(point);
    }
}
