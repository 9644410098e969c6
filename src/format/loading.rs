//! Loads a model with its evidence, wherever that lies.

use std::path::{Path, PathBuf};

use super::files::evidence_beside;
use super::kind::Format;
use crate::error::{Result, ensure};
use crate::logic::{self, Grounding};
use crate::model::Model;

pub struct ModelFiles<'a> {
    pub path: &'a Path,
    /// In place of the one that the path gives.
    pub format: Option<Format>,
    /// Any of these replace the model's own evidence.
    pub evidence: &'a [PathBuf],
    /// For Markov logic.
    pub query: Option<&'a str>,
}

/// What becomes of the evidence that lies inside a model's file or beside it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OwnEvidence {
    Kept,
    Replaced,
}

impl ModelFiles<'_> {
    /// `note` hears lines for a person.
    pub fn load(&self, own: OwnEvidence, note: impl Fn(&str)) -> Result<Model> {
        let format = self.format.or_else(|| Format::of(self.path));
        if format != Some(Format::Logic) {
            return self.read(format, own, note);
        }
        let Grounding { model, hidden } =
            logic::ground_files(self.path, self.evidence, self.query)?;
        if !hidden.is_empty() {
            let hidden = hidden.join(", ");
            note(&format!("also sampling the open predicates outside the query: {hidden}"));
        }
        Ok(model)
    }

    fn read(&self, format: Option<Format>, own: OwnEvidence, note: impl Fn(&str)) -> Result<Model> {
        ensure!(self.query.is_none(), "--query is for Markov logic programs (.mln)");
        let mut model = Model::read_as(self.path, format)?;
        let beside = evidence_beside(self.path, format);
        let own_path = beside.as_deref().unwrap_or(self.path).display();
        let has_own = beside.is_some() || !model.evidence.is_empty();
        if own == OwnEvidence::Replaced && has_own {
            note(&format!("the cases take the place of the evidence in {own_path}"));
        }
        if own == OwnEvidence::Replaced || !self.evidence.is_empty() {
            model.evidence.clear();
            for path in self.evidence {
                model.read_evidence(path)?;
            }
            return Ok(model);
        }
        if let Some(path) = &beside {
            model.read_evidence(path)?;
        }
        if has_own {
            note(&format!("using the evidence in {own_path} ({} observed)", model.evidence.len()));
        }
        Ok(model)
    }
}
