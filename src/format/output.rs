//! Writes files so that each is either whole or absent.

use std::f64::consts::LN_10;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use rayon::prelude::*;
use tempfile::NamedTempFile;

use crate::error::{Error, Result, ensure, with_file};

/// A file that is written under a temporary name, and appears when it is committed.
pub struct Staged {
    path: PathBuf,
    sink: Sink,
}

enum Sink {
    Temporary(NamedTempFile),
    /// A pipe or a device, which a rename would replace.
    Direct(File),
}

impl Staged {
    /// Fails at once if the file could not be written. A name ending in `.gz` is compressed.
    pub fn create(path: &Path) -> Result<Self> {
        with_file(path, || {
            ensure!(!path.is_dir(), "cannot write the file: this is a folder");
            if path.exists() && !path.is_file() {
                return Ok(Self { path: path.into(), sink: Sink::Direct(File::create(path)?) });
            }
            let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
            let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
            let mut builder = tempfile::Builder::new();
            #[cfg(unix)]
            builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
            let file = builder.prefix(TEMPORARY).tempfile_in(folder.unwrap_or(Path::new(".")));
            let file = file.map_err(|error| Error::new(error.kind()).about("cannot write here"))?;
            Ok(Self { path, sink: Sink::Temporary(file) })
        })
    }

    pub fn file(&self) -> &File {
        match &self.sink {
            Sink::Temporary(file) => file.as_file(),
            Sink::Direct(file) => file,
        }
    }

    pub fn fill(self, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<Self> {
        with_file(&self.path, || {
            let mut out = BufWriter::with_capacity(1 << 16, self.file());
            if has_extension(&self.path, "gz") {
                let mut compressor = BufWriter::new(GzEncoder::new(&mut out, Compression::fast()));
                write(&mut compressor)?;
                compressor.into_inner().map_err(io::Error::from)?.finish()?;
            } else {
                write(&mut out)?;
            }
            Ok(out.flush()?)
        })?;
        Ok(self)
    }

    pub fn commit(self) -> Result<()> {
        let Sink::Temporary(file) = self.sink else { return Ok(()) };
        with_file(&self.path, || file.persist(&self.path).map(drop).map_err(Error::new))
    }
}

/// How the names of staged files start.
pub const TEMPORARY: &str = ".heatbath-";

pub fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    Staged::create(path)?.fill(write)?.commit()
}

pub fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

/// Formats items `0..count` on all workers, and writes them in order.
pub fn write_items(
    out: &mut dyn Write,
    count: usize,
    format: impl Fn(usize, &mut Line) + Sync,
) -> io::Result<()> {
    const CHUNK: usize = 2048;
    let format_chunk = |items: Range<usize>| {
        let mut line = Line::default();
        items.for_each(|item| format(item, &mut line));
        line
    };
    let chunks: Vec<Range<usize>> =
        (0..count).step_by(CHUNK).map(|first| first..count.min(first + CHUNK)).collect();
    for round in chunks.chunks(8 * rayon::current_num_threads()) {
        let lines: Vec<Line> = round.par_iter().cloned().map(format_chunk).collect();
        lines.iter().try_for_each(|line| out.write_all(line.0.as_bytes()))?;
    }
    Ok(())
}

/// Text under construction, with fast number formatting.
#[derive(Default)]
pub struct Line(String);

impl Line {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.0.push_str(text);
        self
    }

    pub fn integer(&mut self, value: impl itoa::Integer) -> &mut Self {
        self.text(itoa::Buffer::new().format(value))
    }

    /// The shortest decimal that reads back exactly.
    pub fn number(&mut self, value: impl zmij::Float) -> &mut Self {
        self.text(zmij::Buffer::new().format(value))
    }

    /// Twelve decimal places, or every digit of a small probability.
    pub fn probability(&mut self, value: f64) -> &mut Self {
        self.number(if value < 1e-3 { value } else { (value * 1e12).round() / 1e12 })
    }

    /// The weight with this natural log, even beyond the range of a double.
    pub fn weight(&mut self, log: f64) -> &mut Self {
        if log.abs() < 700.0 || log == f64::NEG_INFINITY {
            return self.number(log.exp());
        }
        let exponent = (log / LN_10).floor();
        self.number((log - exponent * LN_10).exp()).text("e").integer(exponent as i64)
    }

    /// A CSV field that no spreadsheet takes for a formula.
    pub fn field(&mut self, text: &str) -> &mut Self {
        let risky = text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r']);
        let guard = if risky && !text.parse().is_ok_and(f64::is_finite) { "'" } else { "" };
        if text.contains([',', ';', '"', '\t', '\n', '\r']) {
            self.text("\"").text(guard).text(&text.replace('"', "\"\"")).text("\"")
        } else {
            self.text(guard).text(text)
        }
    }
}

/// What to subtract from a table's logs so that other tools can read its weights as doubles.
/// Scaling a table changes log-weights, but not the distribution.
pub fn table_shift(logs: &[f64]) -> f64 {
    let peak = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if peak.abs() < 700.0 { 0.0 } else { peak }
}
