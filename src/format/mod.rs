//! Formats of models and data: one file a format, and here the choice among those of models.

pub mod bif;
#[cfg(all(feature = "cli", feature = "fit"))]
pub mod corpus;
pub mod graphlab;
pub mod hbg;
pub mod libdai;
pub mod mar;
pub mod market;
#[cfg(feature = "cli")]
pub mod picture;
#[cfg(feature = "cli")]
pub mod sheet;
mod tables;
pub mod uai;
pub mod variables;

use std::path::{Path, PathBuf};

use crate::error::{Result, bail, ensure, with_file};
use crate::io::staged::{Staged, has_extension, write_file};
use crate::io::text;
use crate::logic;
use crate::model::{MAX_ENTRIES, Model};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Uai,
    Hbg,
    LibDai,
    GraphLab,
    Bif,
    Logic,
}

const EXTENSIONS: [(&str, Format); 6] = [
    ("uai", Format::Uai),
    ("hbg", Format::Hbg),
    ("fg", Format::LibDai),
    ("alchemy", Format::GraphLab),
    ("bif", Format::Bif),
    ("mln", Format::Logic),
];

impl Format {
    /// The format that a file's name gives, in either letter case and before any `.gz`.
    pub fn of(path: &Path) -> Option<Self> {
        let path = without_gz(path);
        EXTENSIONS.iter().find(|known| has_extension(&path, known.0)).map(|known| known.1)
    }

    pub fn for_writing(path: &Path) -> Result<Self> {
        with_file(path, || match Self::of(path) {
            Some(Self::Bif | Self::Logic) | None => bail!(
                "unknown format for writing: end the name in .uai, \
                 .hbg, .fg or .alchemy, with or without .gz"
            ),
            Some(format) => Ok(format),
        })
    }
}

fn without_gz(path: &Path) -> PathBuf {
    if has_extension(path, "gz") { path.with_extension("") } else { path.into() }
}

/// The evidence file that lies beside a UAI model, if there is one.
pub fn evidence_beside(model: &Path) -> Option<PathBuf> {
    if Format::of(model) != Some(Format::Uai) {
        return None;
    }
    let bases = [model.to_owned(), without_gz(model)];
    let names =
        bases.iter().flat_map(|base| ["evid", "evid.gz"].map(|e| base.with_added_extension(e)));
    names.into_iter().find(|path| path.is_file())
}

impl Model {
    /// Reads a model in the format that its extension names, gzipped or not. A file with another
    /// name is read as UAI. A Markov logic program is grounded with every predicate open.
    ///
    /// A `.hbg` file is mapped, and must not be changed in place while the model lives.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        with_file(path, || {
            let model = match Format::of(path) {
                Some(Format::Hbg) => hbg::read(path)?,
                Some(Format::LibDai) => text::parse_file(path, libdai::parse)?,
                Some(Format::GraphLab) => text::parse_file(path, graphlab::parse)?,
                Some(Format::Bif) => text::parse_file(path, bif::parse)?,
                Some(Format::Logic) => logic::ground_files(path, &[], None)?.model,
                Some(Format::Uai) | None => text::parse_file(path, uai::parse)?,
            };
            let states = model.graph.state_count();
            ensure!(
                states <= MAX_ENTRIES,
                kind = Limit,
                "{states} states in all is over the limit of {MAX_ENTRIES}"
            );
            Ok(model)
        })
    }

    /// Adds the observations of a UAI evidence file. On an error, none of them is added.
    pub fn read_evidence(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let before = self.evidence.clone();
        let outcome = text::parse_file(path.as_ref(), |text| uai::parse_evidence(text, self));
        if outcome.is_err() {
            self.evidence = before;
        }
        outcome
    }

    /// Writes the model in the format that the extension names. The evidence of a UAI model goes
    /// into a `.evid` file beside it, and that of a `.fg` or `.alchemy` model becomes factors.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let format = Format::for_writing(path)?;
        let file = Staged::create(path)?.fill(|out| match format {
            Format::Hbg => hbg::write(self, out),
            Format::LibDai => libdai::write(&tables::self_contained(self)?, out),
            Format::GraphLab => graphlab::write(&tables::self_contained(self)?, &self.names, out),
            _ => tables::check(&self.graph).and_then(|()| uai::write(&self.graph, out)),
        })?;
        // An evidence file that is there already would be read with the new model.
        let beside = evidence_beside(path);
        if format == Format::Uai && (beside.is_some() || !self.evidence.is_empty()) {
            let beside = beside.unwrap_or_else(|| without_gz(path).with_added_extension("evid"));
            write_file(&beside, |out| uai::write_evidence(self, out))?;
        }
        file.commit()
    }
}
