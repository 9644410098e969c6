//! Values recorded along a run, thinned evenly to a bounded length.

use crate::error::{Result, ensure};
use crate::io::archive::Archive;

#[derive(Debug, Clone, PartialEq)]
pub struct Trace {
    pub points: Vec<Point>,
    /// Points are at the multiples of this many sweeps.
    pub stride: u64,
    /// Past this many points, every other one goes.
    capacity: usize,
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
        Self { points: Vec::new(), stride, capacity }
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
        if self.points.len() > self.capacity {
            self.stride *= 2;
            let stride = self.stride;
            self.points.retain(|point| point.sweep.is_multiple_of(stride));
        }
    }

    /// The series of each of some columns, after a sweep.
    pub fn columns(&self, columns: impl Iterator<Item = usize>, after: u64) -> Vec<Vec<f64>> {
        let points = &self.points[self.points.partition_point(|point| point.sweep <= after)..];
        columns.map(|column| points.iter().map(|point| point.values[column]).collect()).collect()
    }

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
        ensure!(
            (1..1 << 62).contains(&self.stride)
                && !sweeps.is_empty()
                && rows.len() == sweeps.len() * (width + 1),
            "the trace has another shape"
        );
        let point = |(sweep, row): (u64, &[f64])| Point {
            sweep,
            seconds: row[width],
            values: row[..width].to_vec(),
        };
        self.points = sweeps.into_iter().zip(rows.chunks(width + 1)).map(point).collect();
        Ok(())
    }

    /// Ends the trace with a point that need not be on the stride.
    pub fn finish(&mut self, point: Point) {
        self.points.pop_if(|last| last.sweep == point.sweep);
        self.points.push(point);
    }
}
