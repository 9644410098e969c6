//! Reads and writes a model in whichever format it has.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::kind::{Format, without_gz};
use super::{bif, dimacs, ergo, evid, graphlab, hbg, hugin, libdai, quadratic, tables, uai};
use super::{xdsl, xmlbif};
use crate::error::{Result, bail, with_file};
use crate::io::staged::{Staged, write_file};
use crate::io::text;
use crate::io::xml::XmlElement;
use crate::logic;
use crate::model::{Model, validate};

impl Model {
    /// Reads a model in the format that its extension names, gzipped or not. A file with another
    /// name, or `-` for standard input, is known by its first words. A Markov logic program is
    /// grounded with every predicate open.
    ///
    /// A `.hbg` file is mapped, and must not be changed in place while the model lives.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::read_as(path, Format::of(path))
    }

    pub(crate) fn read_as(path: &Path, format: Option<Format>) -> Result<Self> {
        with_file(path, || {
            let mut reader = text::open(path)?;
            let is_mapped = format.is_none() && reader.fill_buf()?.starts_with(&hbg::MAGIC);
            let model = if is_mapped || format == Some(Format::Hbg) {
                hbg::read(path, reader)?
            } else {
                parse(&text::read(path, reader)?, format)?
            };
            validate::state_count(model.graph.state_count())?;
            Ok(model)
        })
    }

    /// Adds the observations of a UAI evidence file. On an error, none of them is added.
    ///
    /// If the variables have labels, as in a libDAI or DIMACS file, its numbers are those.
    pub fn read_evidence(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let mut observed = self.clone();
        text::parse_file(path.as_ref(), |text| evid::observe(text, &mut observed))?;
        *self = observed;
        Ok(())
    }

    /// Writes the model in the format that the extension names. The evidence of a UAI model goes
    /// into a `.evid` file beside it, and that of a `.fg` or `.alchemy` model becomes factors.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let format = format_for_writing(path)?;
        let file = Staged::create(path)?.fill(|out| write(self, format, out))?;
        // An evidence file that is there already would be read with the new model.
        let beside = evidence_beside(path, Some(format));
        if matches!(format, Format::Uai(_)) && (beside.is_some() || !self.evidence.is_empty()) {
            let beside = beside.unwrap_or_else(|| without_gz(path).with_added_extension("evid"));
            write_file(&beside, |out| evid::write(self, out))?;
        }
        file.commit()
    }
}

pub fn parse(text: &str, format: Option<Format>) -> Result<Model> {
    let Some(format) = format.or_else(|| Format::of_text(text)) else {
        let hint = "the format is unknown: name it with --format, such as gset. As UAI";
        return uai::parse(text, uai::UaiEntries::Weights).map_err(|error| error.about(hint));
    };
    match format {
        Format::Uai(entries) => uai::parse(text, entries),
        Format::Hbg => bail!("a .hbg file is not text"),
        Format::LibDai => libdai::parse(text),
        Format::GraphLab => graphlab::parse(text),
        // Weka saves XMLBIF under either name.
        Format::Bif if text.trim_start().starts_with("<?xml") => parse_xml(text),
        Format::Bif => bif::parse(text),
        Format::XmlBif | Format::Xdsl => parse_xml(text),
        Format::Hugin => hugin::parse(text),
        Format::Ergo => ergo::parse(text),
        Format::Logic => logic::ground_texts(text, "", ""),
        Format::Coo(vartype) => quadratic::parse_coo(text, vartype),
        Format::Qubo => quadratic::parse_qubo(text),
        Format::Gset => quadratic::parse_gset(text),
        Format::Cnf => dimacs::parse_cnf(text),
        Format::Wcnf => dimacs::parse_wcnf(text),
    }
}

fn parse_xml(text: &str) -> Result<Model> {
    let root = XmlElement::parse(text)?;
    match root.name.as_str() {
        "bif" => xmlbif::read(&root),
        "smile" => xdsl::read(&root),
        _ => bail!("the root element is {}: XMLBIF has `<BIF>`, and XDSL `<smile>`", root.tag()),
    }
}

pub fn format_for_writing(path: &Path) -> Result<Format> {
    with_file(path, || match Format::of(path) {
        Some(
            format @ (Format::Uai(_)
            | Format::Hbg
            | Format::LibDai
            | Format::GraphLab
            | Format::XmlBif
            | Format::Coo(None)),
        ) => Ok(format),
        _ => bail!(
            "unknown format for writing: end the name in .uai, .LG, .hbg, .fg, .alchemy, .xmlbif \
             or .coo, with or without .gz"
        ),
    })
}

pub fn write(model: &Model, format: Format, out: &mut dyn Write) -> Result<()> {
    match format {
        Format::Uai(entries) => {
            tables::check(&model.graph)?;
            uai::write(&model.graph, entries, out)
        }
        Format::Hbg => hbg::write(model, out),
        Format::LibDai => {
            libdai::write(&tables::self_contained(model)?, &tables::labels(model), out)
        }
        Format::GraphLab => graphlab::write(&tables::self_contained(model)?, &model.names, out),
        Format::XmlBif => xmlbif::write(model, out),
        Format::Coo(_) => quadratic::write_coo(model, out),
        _ => unreachable!("{format:?} is no format for writing"),
    }
}

/// The evidence file that lies beside a UAI or Ergo model, if there is one.
pub fn evidence_beside(model: &Path, format: Option<Format>) -> Option<PathBuf> {
    if !matches!(format, Some(Format::Uai(_) | Format::Ergo)) {
        return None;
    }
    let bases = [model.to_owned(), without_gz(model)];
    let names =
        bases.iter().flat_map(|base| ["evid", "evid.gz"].map(|e| base.with_added_extension(e)));
    names.into_iter().find(|path| path.is_file())
}
