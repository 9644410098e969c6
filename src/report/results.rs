//! The files in which a run's marginals are written and read back.

use std::io::Write;
use std::path::Path;

use serde::Serialize;

use super::folder::{
    CASES, Folder, LADDER, MARGINALS, PAIRS, PARTITION, REPORT, ResultFile, SUMMARY, TRACE,
};
use super::{cases, ladder, page, pairs};
use crate::error::{Error, Result, ensure};
use crate::estimate::{Point, Trace};
use crate::format::{answers, mar};
use crate::io::line::write_items;
use crate::io::text::parse_file;
use crate::model::{Lists, Names};
use crate::session::{PairMarginals, Posterior, Summary};

/// `grid` is the width of the model, if it is a grid.
pub fn write(
    folder: &Folder,
    posterior: &Posterior,
    names: &Names,
    grid: Option<usize>,
) -> Result<()> {
    let (has_pairs, ladders) = (!posterior.pairs.pairs.is_empty(), &posterior.summary.ladders);
    let log_z = posterior.summary.log_z;
    let files: [(bool, ResultFile<'_>); 8] = [
        (log_z.is_some(), (PARTITION, &|out| answers::write_pr(log_z.unwrap_or_default(), out))),
        (true, (MARGINALS[0], &|out| mar::write(&posterior.marginals, out))),
        (true, (MARGINALS[1], &|out| write_marginals(posterior, names, out))),
        (has_pairs, (PAIRS, &|out| pairs::write(posterior, names, out))),
        (!ladders.is_empty(), (LADDER, &|out| ladder::write(ladders, out))),
        (true, (TRACE, &|out| write_trace(&posterior.trace, posterior.trace.width(), out))),
        (true, (REPORT, &|out| write_report(posterior, grid, out))),
        (true, (SUMMARY, &|out| write_json(&posterior.summary, out))),
    ];
    let mut stale = folder.earlier_results();
    if cases::are_in(folder) {
        stale.push(CASES);
    }
    folder
        .write(&Vec::from_iter(files.into_iter().filter(|file| file.0).map(|file| file.1)), &stale)
}

pub fn write_report(posterior: &Posterior, grid: Option<usize>, out: &mut dyn Write) -> Result<()> {
    page::write_marginals(posterior, grid, ladder::sections(&posterior.summary.ladders), out)
}

pub fn write_json(value: &impl Serialize, out: &mut dyn Write) -> Result<()> {
    serde_json::to_writer_pretty(&mut *out, value).map_err(std::io::Error::from)?;
    Ok(writeln!(out)?)
}

fn write_marginals(posterior: &Posterior, names: &Names, out: &mut dyn Write) -> Result<()> {
    writeln!(out, "variable,state,probability,mcse")?;
    Ok(write_items(out, posterior.marginals.len(), |variable, line| {
        if posterior.marginals[variable][0].is_nan() {
            return;
        }
        let name = names.variable(variable);
        let errors = &posterior.errors[posterior.marginals.range(variable)];
        for (state, (&probability, &error)) in
            posterior.marginals[variable].iter().zip(errors).enumerate()
        {
            line.field(&name).text(",").field(&names.state(variable, state));
            line.text(",").probability(probability).text(",");
            if error.is_finite() {
                line.number(error);
            }
            line.text("\n");
        }
    })?)
}

/// The first `chains` columns of a trace are the log-weights.
pub fn write_trace(trace: &Trace, chains: usize, out: &mut dyn Write) -> Result<()> {
    writeln!(out, "chain,sweep,seconds,log_weight")?;
    for chain in 0..chains {
        for point in &trace.points {
            writeln!(out, "{chain},{},{:.6},{}", point.sweep, point.seconds, point.values[chain])?;
        }
    }
    Ok(())
}

pub fn read_summary(folder: &Path) -> Result<Summary> {
    let path = folder.join(SUMMARY);
    ensure!(
        path.exists(),
        "{} has no {SUMMARY}: it is no result folder, or its run has not finished",
        folder.display()
    );
    parse_file(&path, |text| serde_json::from_str(text).map_err(Error::new))
}

pub fn read(folder: &Path, summary: Summary) -> Result<(Posterior, Names)> {
    let marginals = parse_file(&folder.join(MARGINALS[0]), mar::parse)?;
    let (errors, names) =
        parse_file(&folder.join(MARGINALS[1]), |text| parse_errors(text, &marginals))?;
    let trace = parse_file(&folder.join(TRACE), |text| parse_trace(text, summary.chains.len()))?;
    let mut pairs = PairMarginals::default();
    if folder.join(PAIRS).exists() {
        pairs = parse_file(&folder.join(PAIRS), |text| pairs::parse(text, &marginals, &names))?;
    }
    Ok((Posterior { marginals, errors, pairs, trace, summary }, names))
}

/// The standard errors and the names in `marginals.csv`.
pub fn parse_errors(text: &str, marginals: &Lists<f64>) -> Result<(Vec<f32>, Names)> {
    let mut rows = csv::Reader::from_reader(text.as_bytes())
        .into_deserialize::<(String, String, f64, Option<f32>)>();
    let (mut errors, mut variables, mut states) = (Vec::new(), Vec::new(), Vec::new());
    for (variable, marginal) in marginals.iter().enumerate() {
        let listed = marginal.iter().filter(|p| !p.is_nan()).count();
        let rows: Vec<_> =
            rows.by_ref().take(listed).collect::<csv::Result<_>>().map_err(Error::new)?;
        ensure!(
            rows.len() == listed && !marginal.is_empty(),
            "the file has fewer rows than marginals.MAR has states"
        );
        errors.extend(
            (0..marginal.len())
                .map(|state| rows.get(state).and_then(|row| row.3).unwrap_or(f32::NAN)),
        );
        if let Some(row) = rows.first().filter(|row| row.0.parse() != Ok(variable)) {
            variables.resize(variable, String::new());
            variables.push(row.0.clone());
        }
        if rows.iter().enumerate().any(|(state, row)| row.1.parse() != Ok(state)) {
            states.resize(variable, Vec::new());
            states.push(rows.into_iter().map(|row| row.1).collect());
        }
    }
    Ok((
        errors,
        Names::from_lists(
            variables,
            states,
            &Vec::from_iter(marginals.iter().map(|marginal| marginal.len() as u32)),
        )?,
    ))
}

pub fn parse_trace(text: &str, chains: usize) -> Result<Trace> {
    let rows =
        csv::Reader::from_reader(text.as_bytes()).into_deserialize::<(usize, u64, f64, f64)>();
    let rows: Vec<_> = rows.collect::<csv::Result<_>>().map_err(Error::new)?;
    ensure!(
        !rows.is_empty() && rows.len().is_multiple_of(chains),
        "the trace does not hold {chains} chains of one length"
    );
    let len = rows.len() / chains;
    let mut trace = Trace::new(rows.get(1).map_or(1, |row| row.1.max(1)), usize::MAX);
    for (index, &(_, sweep, seconds, _)) in rows[..len].iter().enumerate() {
        trace.push(Point {
            sweep,
            seconds,
            values: rows[index..].iter().step_by(len).map(|row| row.3).collect(),
        });
    }
    Ok(trace)
}
