//! Junction trees: their shape, their calibration, and exact inference where one covers a graph.

mod bucket;
mod calibrate;
mod cliques;
mod exact;
mod filled;
pub mod ordering;
mod table;
#[cfg(test)]
mod tests;
mod weights;

pub use calibrate::Calibration;
pub use cliques::Cliques;
pub use exact::Exact;
pub use weights::Weights;
