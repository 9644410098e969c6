//! Values recorded along a run, thinned evenly to a bounded length.

use crate::error::{Result, ensure};
use crate::io::archive::Archive;

/// Half of these are still enough for a verdict.
const HURRIED_POINTS: usize = 256;

#[derive(Debug, Clone, PartialEq)]
pub struct Trace {
    pub points: Vec<Point>,
    /// Points are at the multiples of this many sweeps.
    pub stride: u64,
    /// Past this many points, every other one goes.
    capacity: usize,
    /// Up to this stride, that happens sooner.
    wanted_stride: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Point {
    /// Sweeps so far, burn-in included.
    pub sweep: u64,
    pub seconds: f64,
    pub values: Vec<f64>,
}

impl Trace {
    pub fn new(stride: u64, capacity: usize) -> Self {
        Self { points: Vec::new(), stride, capacity, wanted_stride: stride }
    }

    /// For a sampler that is faster with this many sweeps between points. A short run still has a
    /// point for every sweep.
    pub fn hurrying_to(self, wanted_stride: u64) -> Self {
        Self { wanted_stride, ..self }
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
        let is_hurried = self.stride < self.wanted_stride && self.points.len() > HURRIED_POINTS;
        if self.points.len() > self.capacity || is_hurried {
            self.stride *= 2;
            let stride = self.stride;
            self.points.retain(|point| point.sweep.is_multiple_of(stride));
        }
    }

    /// Drops the columns from this one on.
    pub fn narrow(&mut self, width: usize) {
        for point in &mut self.points {
            point.values.truncate(width);
        }
    }

    /// The series of each of some columns, after a sweep.
    pub fn columns(&self, columns: impl Iterator<Item = usize>, after: u64) -> Vec<Vec<f64>> {
        let points = &self.points[self.points.partition_point(|point| point.sweep <= after)..];
        columns.map(|column| points.iter().map(|point| point.values[column]).collect()).collect()
    }

    /// Columns that a checkpoint lacks are filled with NaN.
    pub fn persist(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        let (width, mut sweeps) =
            (self.width(), Vec::from_iter(self.points.iter().map(|point| point.sweep)));
        let mut rows: Vec<f64> = self
            .points
            .iter()
            .flat_map(|point| point.values.iter().chain([&point.seconds]))
            .copied()
            .collect();
        archive.value(&mut self.stride)?;
        archive.vector(&mut sweeps)?;
        archive.vector(&mut rows)?;
        let row_len = rows.len() / sweeps.len().max(1);
        ensure!(
            (1..1 << 62).contains(&self.stride)
                && row_len > 1
                && !sweeps.is_empty()
                && rows.len() == sweeps.len() * row_len,
            "the trace has another shape"
        );
        let point = |(sweep, row): (u64, &[f64])| {
            let mut values = row[..row_len - 1].to_vec();
            values.resize(width, f64::NAN);
            Point { sweep, seconds: row[row_len - 1], values }
        };
        self.points = sweeps.into_iter().zip(rows.chunks(row_len)).map(point).collect();
        Ok(())
    }

    /// Ends the trace with a point that need not be on the stride.
    pub fn finish(&mut self, point: Point) {
        self.points.pop_if(|last| last.sweep == point.sweep);
        self.points.push(point);
    }
}
