//! Formats lines of text and numbers, fast and on all workers.

use std::f64::consts::LN_10;
use std::io::{self, Write};
use std::ops::Range;

use rayon::prelude::*;

/// Formats items `0..count` on all workers, and writes them in order.
pub fn write_items(
    out: &mut dyn Write,
    count: usize,
    format: impl Fn(usize, &mut Line) + Sync,
) -> io::Result<()> {
    const CHUNK: usize = 2048;
    let format_chunk = |items: Range<usize>| {
        let mut line = Line::default();
        for item in items {
            format(item, &mut line);
        }
        line
    };
    let chunks: Vec<Range<usize>> =
        (0..count).step_by(CHUNK).map(|first| first..count.min(first + CHUNK)).collect();
    for round in chunks.chunks(8 * rayon::current_num_threads()) {
        let lines: Vec<Line> = round.par_iter().cloned().map(format_chunk).collect();
        for line in &lines {
            out.write_all(line.0.as_bytes())?;
        }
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
