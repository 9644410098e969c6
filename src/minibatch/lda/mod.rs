//! Latent Dirichlet allocation (Algorithm 4), with the document mixtures integrated out.
//!
//! The mini-batch sampler draws the topics β as its global step. Documents are independent given β,
//! so all the workers share a batch. The collapsed sampler integrates β out too. That ties every
//! token to every other, so it stays exact only with one worker to a chain.

mod model;
pub mod protocol;
mod sampler;
mod search;
mod tokens;
mod topics;

pub use model::{Lda, LdaSettings, LdaState, MAX_TOPICS};
