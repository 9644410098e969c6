//! Symmetric matrices and vectors in the Matrix Market format.

use crate::error::{Result, bail, ensure};
use crate::io::tokens::Tokens;

/// A row, a column and a value, counted from 0.
pub type MatrixEntry = (u32, u32, f64);

/// A matrix's order and its lower triangle.
pub fn parse_symmetric(text: &str) -> Result<(usize, Vec<MatrixEntry>)> {
    let text = text.replace('%', "#");
    let banner =
        text.lines().find(|line| !line.trim().is_empty()).unwrap_or_default().to_ascii_lowercase();
    let (is_dense, is_symmetric) =
        match banner.trim().trim_start_matches('#').split_whitespace().collect::<Vec<_>>()[..] {
            [
                "matrixmarket",
                "matrix",
                layout @ ("coordinate" | "array"),
                "real" | "double" | "integer",
                symmetry @ ("general" | "symmetric"),
            ] => (layout == "array", symmetry == "symmetric"),
            _ => bail!(
                "the first line must be `%%MatrixMarket matrix coordinate real \
                 symmetric`, or have `array`, `integer` or `general` in its place"
            ),
        };
    let mut tokens = Tokens::new(&text);
    let order = tokens.length("rows")?;
    ensure!(
        tokens.integer("the number of columns")? == order && order > 0,
        "the matrix is not square, or is empty"
    );
    let mut entries = Vec::new();
    if is_dense {
        for (row, column) in (0..order).flat_map(|column| {
            (if is_symmetric { column } else { 0 }..order).map(move |row| (row, column))
        }) {
            entries.push((row as u32, column as u32, finite(&mut tokens)?));
        }
    } else {
        for _ in 0..tokens.length("entries")? {
            entries.push((
                tokens.index("a row", order)? as u32,
                tokens.index("a column", order)? as u32,
                finite(&mut tokens)?,
            ));
        }
    }
    tokens.finish("the last entry")?;

    let place = |entry: &MatrixEntry| (entry.0.max(entry.1), entry.0.min(entry.1));
    entries.sort_by_key(place);
    let merge = |equals: &[MatrixEntry]| {
        let (row, column) = place(&equals[0]);
        let [lower, upper] = [true, false].map(|side| {
            equals
                .iter()
                .filter(|entry| (entry.0 >= entry.1) == side)
                .map(|entry| entry.2)
                .reduce(|a, b| a + b)
        });
        let is_alone = row == column || (is_symmetric && lower.xor(upper).is_some());
        let [a, b] = [lower, upper].map(|sum| sum.unwrap_or(0.0));
        ensure!(
            is_alone || (a - b).abs() <= 1e-9 * a.abs(),
            "the matrix is not symmetric: it has {a} in row {}, \
             column {}, and {b} across the diagonal",
            row + 1,
            column + 1
        );
        Ok((row, column, lower.unwrap_or(b)))
    };
    Ok((order, entries.chunk_by(|a, b| place(a) == place(b)).map(merge).collect::<Result<_>>()?))
}

/// `len` numbers, bare or as a Matrix Market array.
pub fn parse_vector(text: &str, len: usize) -> Result<Vec<f64>> {
    let (has_sizes, text) = (text.trim_start().starts_with("%%"), text.replace('%', "#"));
    let mut tokens = Tokens::new(&text);
    tokens.by_ref().take(if has_sizes { 2 } else { 0 }).for_each(drop);
    let found = tokens.clone().count();
    ensure!(found == len, "the file has {found} values, and the matrix has {len} rows");
    (0..len).map(|_| finite(&mut tokens)).collect()
}

fn finite(tokens: &mut Tokens<'_>) -> Result<f64> {
    Some(tokens.number("a value")?)
        .filter(|value| value.abs() < 1e100)
        .ok_or_else(|| tokens.error("the value is not a number of ordinary size"))
}
