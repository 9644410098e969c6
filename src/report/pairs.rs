//! `pairs.csv`.

use std::io::Write;

use rustc_hash::FxHashMap;

use crate::error::{Error, Result, bail, ensure};
use crate::io::line::write_items;
use crate::io::text::quote;
use crate::model::{Lists, Names};
use crate::session::{PairMarginals, Posterior};

pub fn write(posterior: &Posterior, names: &Names, out: &mut dyn Write) -> Result<()> {
    let PairMarginals { pairs, probabilities, errors } = &posterior.pairs;
    writeln!(out, "first,second,first_state,second_state,probability,mcse")?;
    Ok(write_items(out, pairs.len(), |index, line| {
        let ([first, second], errors) = (pairs[index], &errors[probabilities.range(index)]);
        let width = posterior.marginals[second].len();
        for (cell, (&probability, &error)) in probabilities[index].iter().zip(errors).enumerate() {
            line.field(&names.variable(first)).text(",").field(&names.variable(second)).text(",");
            line.field(&names.state(first, cell / width)).text(",");
            line.field(&names.state(second, cell % width)).text(",");
            line.probability(probability).text(",");
            if error.is_finite() {
                line.number(error);
            }
            line.text("\n");
        }
    })?)
}

/// `marginals` and `names` are from the same folder.
pub fn parse(text: &str, marginals: &Lists<f64>, names: &Names) -> Result<PairMarginals> {
    type PairRow = (String, String, String, String, f64, Option<f32>);
    let numbers: FxHashMap<String, usize> =
        (0..marginals.len()).map(|variable| (names.variable(variable).into(), variable)).collect();
    let number = |name: &str| match numbers.get(name) {
        Some(&variable) => Ok(variable),
        None => bail!("marginals.csv has no variable {}", quote(name)),
    };
    let rows = csv::Reader::from_reader(text.as_bytes()).into_deserialize::<PairRow>();
    let rows: Vec<PairRow> = rows.collect::<csv::Result<_>>().map_err(Error::new)?;
    let mut all = PairMarginals::default();
    for cells in rows.chunk_by(|a, b| (&a.0, &a.1) == (&b.0, &b.1)) {
        let (first, second, ..) = &cells[0];
        let pair = [number(first)?, number(second)?];
        ensure!(
            cells.len() == marginals[pair[0]].len() * marginals[pair[1]].len(),
            "{} and {} do not have a row for each joint state",
            quote(first),
            quote(second)
        );
        all.pairs.push(pair);
        all.probabilities.push(cells.iter().map(|row| row.4));
        all.errors.extend(cells.iter().map(|row| row.5.unwrap_or(f32::NAN)));
    }
    Ok(all)
}
