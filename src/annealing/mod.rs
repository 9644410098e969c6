//! Annealed importance sampling (Neal, 2001) up and down the ladder of temperatures, for log Z.
//!
//! At β = 0 the variables are independent and Z is known. A pack of replicas is cooled from there
//! to the model, and another is heated from the model to there. Each adds up the log-weight that
//! the changes of temperature give it, which is its *work*. Cooling tends to less work than
//! log Z₁/Z₀ and heating to more, and [`crate::estimate`] finds the ratio from the two together.
//! A pack visits every rung in turn, so the rungs cost no memory. Read the files in this order:
//!
//! | File | Job |
//! |---|---|
//! | [`route`] | The temperatures, and the moves at each |
//! | [`pass`] | One pack on its way up or down |
//! | [`cycles`] | Pairs of passes that grow longer, and tune the route |

mod cycles;
mod pass;
mod route;
#[cfg(test)]
mod tests;

pub use cycles::{CycleTerms, CycleWorks, Cycles};
