//! The files in which the result of `map` is written and read back.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::folder::{Folder, REPORT, ResultFile, STATE_CSV, STATE_MAP, SUMMARY, TRACE};
use super::page::{self, Section, table};
use super::plot::{Mark, Series, plot};
use super::results::write_json;
use crate::error::{Error, Result, ensure, with_file};
use crate::format::answers;
use crate::io::line::write_items;
use crate::io::staged::write_file;
use crate::io::text::parse_file;
use crate::model::{Model, Names};
use crate::session::{BestState, FORMAT, Improvement, MapSummary, Summary};

/// The two files of the state, for a run that goes on.
pub fn write_state(folder: &Folder, best: &BestState, names: &Names) -> Result<()> {
    write_file(&folder.path.join(STATE_MAP), |out| answers::write_map(&best.state, out))?;
    write_file(&folder.path.join(STATE_CSV), |out| write_named(&best.state, names, out))
}

/// `grid` is the width of the model, if it is a grid.
pub fn write(folder: &Folder, best: &BestState, model: &Model, grid: Option<usize>) -> Result<()> {
    let sections = picture_of_grid(best, model, grid)?;
    write_all(folder, best, &|out| write_named(&best.state, &model.names, out), sections)
}

pub fn picture_of_grid(
    best: &BestState,
    model: &Model,
    grid: Option<usize>,
) -> Result<Vec<Section>> {
    let mut sections = Vec::new();
    if let Some(width) = grid {
        let top = |cell: usize| (model.cardinality(cell).max(2) - 1) as f64;
        let shade = |cell: usize| best.state[cell] as f64 / top(cell);
        let picture = page::picture("The best state", [width, best.state.len() / width], shade)?;
        sections.push(("The best state, from black to white", picture));
    }
    Ok(sections)
}

fn write_all(
    folder: &Folder,
    best: &BestState,
    named: &dyn Fn(&mut dyn Write) -> Result<()>,
    sections: Vec<Section>,
) -> Result<()> {
    let files: [ResultFile<'_>; 5] = [
        (STATE_MAP, &|out| answers::write_map(&best.state, out)),
        (STATE_CSV, named),
        (TRACE, &|out| write_trace(&best.improvements, out)),
        (REPORT, &|out| write_report(best, &sections, out)),
        (SUMMARY, &|out| write_json(&best.summary, out)),
    ];
    folder.write(&files, &folder.earlier_results())
}

fn write_named(state: &[usize], names: &Names, out: &mut dyn Write) -> Result<()> {
    writeln!(out, "variable,state")?;
    Ok(write_items(out, state.len(), |variable, line| {
        line.field(&names.variable(variable)).text(",");
        line.field(&names.state(variable, state[variable])).text("\n");
    })?)
}

fn write_trace(improvements: &[Improvement], out: &mut dyn Write) -> Result<()> {
    writeln!(out, "chain,sweep,seconds,log_weight")?;
    for Improvement { sweep, seconds, log_weight } in improvements {
        writeln!(out, "0,{sweep},{seconds:.6},{log_weight}")?;
    }
    Ok(())
}

pub fn write_report(best: &BestState, more: &[Section], out: &mut dyn Write) -> Result<()> {
    let summary = &best.summary;
    let facts = [
        ("best log-weight", summary.best_log_weight.map_or("−∞".into(), page::log_weight_figure)),
        ("found after", format!("{:.2} s of {:.2} s", summary.seconds_to_best, summary.seconds)),
        ("method", summary.method.clone()),
        ("variables", format!("{} ({} free)", summary.variables, summary.free_variables)),
    ];
    let rows = facts.into_iter().map(|(name, value)| vec![name.into(), value]);
    let mut sections = vec![("The search", table(&[], rows))];
    let climb = |first: usize| {
        let line = staircase(&best.improvements[first..], summary.seconds);
        plot(&[line], Mark::Lines, ["seconds", "best log-weight"])
    };
    if !best.improvements.is_empty() {
        sections.push(("Best log-weight against time", climb(0)));
    }
    if best.improvements.len() > 3 {
        sections.push((
            "The same, for the later half of the gains",
            climb(best.improvements.len() / 2),
        ));
    }
    sections.extend_from_slice(more);
    let mood = if summary.best_log_weight.is_none() {
        Some(false)
    } else {
        summary.optimal.then_some(true)
    };
    page::write_frame(&summary.verdict, mood, None, sections, out)
}

fn staircase(improvements: &[Improvement], end: f64) -> Series {
    let ends = improvements[1..].iter().map(|next| next.seconds).chain([end]);
    let step =
        |(own, end): (&Improvement, f64)| [[own.seconds, own.log_weight], [end, own.log_weight]];
    improvements.iter().zip(ends).flat_map(step).collect()
}

/// Whether a summary that was read as one of `sample` is one of `map`.
pub fn is_of_map(summary: &Summary) -> bool {
    summary.extra.contains_key("best_log_weight")
}

/// The best of several runs on one model, with its `state.csv`.
pub fn read_best(folders: &[PathBuf]) -> Result<(BestState, String)> {
    let read = |folder: &PathBuf| -> Result<MapSummary> {
        parse_file(&folder.join(SUMMARY), |text| serde_json::from_str(text).map_err(Error::new))
    };
    let summaries: Vec<MapSummary> = folders.iter().map(read).collect::<Result<_>>()?;
    let rank = |run: &MapSummary| {
        (run.optimal, run.best_log_weight, std::cmp::Reverse(run.violated_factors))
    };
    let mut best = 0;
    for (index, (run, folder)) in summaries.iter().zip(folders).enumerate() {
        with_file(folder, || {
            ensure!(
                run.format == FORMAT && !run.method.is_empty(),
                "these are no results of `map` that this heatbath reads"
            );
            ensure!(
                run.fingerprint == summaries[0].fingerprint,
                "this run is of a different model, or different evidence, than {}",
                folders[0].display()
            );
            Ok(())
        })?;
        if rank(run) > rank(&summaries[best]) {
            best = index;
        }
    }
    read_run(&folders[best], summaries[best].clone())
}

fn read_run(folder: &Path, summary: MapSummary) -> Result<(BestState, String)> {
    let parse_trace = |text: &str| {
        let rows = csv::Reader::from_reader(text.as_bytes()).into_deserialize();
        rows.collect::<csv::Result<_>>().map_err(Error::new)
    };
    let state = parse_file(&folder.join(STATE_MAP), answers::parse_map)?;
    let improvements = parse_file(&folder.join(TRACE), parse_trace)?;
    let named = parse_file(&folder.join(STATE_CSV), |text| Ok(text.to_owned()))?;
    Ok((BestState { state, improvements, summary }, named))
}

pub fn write_copy(folder: &Folder, best: &BestState, named: &str) -> Result<()> {
    write_all(folder, best, &|out| Ok(out.write_all(named.as_bytes())?), Vec::new())
}
