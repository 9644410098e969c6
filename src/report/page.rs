//! `report.html`: one self-contained page, with no scripts.

use std::f64::consts::LN_10;
use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::plot::{Mark, Series, escape, plot};
use crate::diagnostics::{autocorrelation, draws};
use crate::error::Result;
use crate::estimate::Trace;
use crate::format::picture::Picture;
use crate::session::{Posterior, Summary};

/// What is drawn at the most: chains, points of each, lags, and pixels along a side.
const CHAINS: usize = 9;
const POINTS: usize = 400;
const LAGS: usize = 50;
const PIXELS: usize = 600;

const STYLE: &str = include_str!("page.css");

/// A title, which is text, over some markup.
pub type Section = (&'static str, String);

pub fn write_marginals(
    posterior: &Posterior,
    grid: Option<usize>,
    more: Vec<Section>,
    out: &mut dyn Write,
) -> Result<()> {
    let mut sections = Vec::new();
    let worst = &posterior.summary.worst_variables;
    if !worst.is_empty() {
        let rows = worst
            .iter()
            .map(|suspect| vec![suspect.name.clone(), figure(suspect.rhat), figure(suspect.mcse)]);
        sections.push(("Worst variables", table(&["variable", "R-hat", "standard error"], rows)));
    }
    if let Some(width) = grid {
        let shade = |cell: usize| {
            let marginal = &posterior.marginals[cell];
            (0..).zip(marginal).map(|(state, p)| f64::from(state) * p).sum::<f64>()
                / (marginal.len().max(2) - 1) as f64
        };
        let size = [width, posterior.marginals.len() / width];
        sections
            .push(("Expected state, from black to white", picture("The marginals", size, shade)?));
    }
    sections.extend(more);
    write(&posterior.summary, &posterior.trace, sections, out)
}

/// The verdict, the facts and the log-weights, which are the trace's first columns, with more
/// sections.
pub fn write(
    summary: &Summary,
    trace: &Trace,
    more: Vec<Section>,
    out: &mut dyn Write,
) -> Result<()> {
    let traces = if summary.exact { Vec::new() } else { traces(summary, trace) };
    let sections = [("The run", facts(summary))].into_iter().chain(more).chain(traces).collect();
    write_frame(&summary.verdict, summary.converged, summary.advice.as_deref(), sections, out)
}

/// A page of sections under a verdict, which is colored by whether it `is_good`.
pub fn write_frame(
    verdict: &str,
    is_good: Option<bool>,
    advice: Option<&str>,
    sections: Vec<Section>,
    out: &mut dyn Write,
) -> Result<()> {
    let mood = is_good.map_or(String::new(), |is_good| is_good.to_string());
    let advice = advice.map_or(String::new(), |advice| format!("<br>Next: {}.", escape(advice)));
    writeln!(
        out,
        r#"<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">"#
    )?;
    writeln!(
        out,
        r#"<title>heatbath report</title><link rel="icon" href="data:,"><style>{STYLE}</style><h1>heatbath report</h1>"#
    )?;
    writeln!(
        out,
        r#"<p class="verdict {mood}"><strong>{}.</strong>{advice}</p><main>"#,
        escape(verdict)
    )?;
    for (title, markup) in sections {
        writeln!(out, "<section><h2>{title}</h2>{markup}</section>")?;
    }
    Ok(writeln!(out, "</main></html>")?)
}

pub fn figure(value: Option<f64>) -> String {
    match value {
        Some(value) if value.abs() >= 1000.0 => format!("{value:.0}"),
        Some(value) if value.abs() >= 0.01 || value == 0.0 => format!("{value:.3}"),
        Some(value) if value.is_finite() => format!("{value:.2e}"),
        _ => "–".into(),
    }
}

/// To six decimals, without the zeros at the end.
pub fn log_weight_figure(value: f64) -> String {
    format!("{value:.6}").trim_end_matches('0').trim_end_matches('.').into()
}

/// To the digits that its error leaves.
pub fn describe_log_z(summary: &Summary) -> Option<String> {
    let (log_z, error) = summary.log_z.zip(summary.log_z_error)?;
    let digits = (1.0 - error.log10().floor()).clamp(0.0, 6.0) as usize;
    let error = if error > 0.0 { format!(" ± {error:.digits$}") } else { String::new() };
    Some(format!("{log_z:.digits$}{error}, or {:.digits$} in base 10", log_z / LN_10))
}

pub fn table(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let head: String = header.iter().map(|name| format!("<th>{}", escape(name))).collect();
    let row = |cells: Vec<String>| {
        cells.iter().fold("<tr>".to_owned(), |row, cell| row + "<td>" + &escape(cell))
    };
    format!("<table><tr>{head}{}</table>", rows.map(row).collect::<String>())
}

fn facts(summary: &Summary) -> String {
    let rows = [
        ("sampler", Some(format!("{}: {}", summary.sampler, summary.kernel))),
        ("chosen as", summary.choice.clone()),
        ("log Z", describe_log_z(summary)),
        (
            "variables",
            summary
                .extra
                .is_empty()
                .then(|| format!("{} ({} free)", summary.variables, summary.free_variables)),
        ),
        (
            "chains",
            Some(format!(
                "{} of {} sweeps, after {} of burn-in",
                summary.chains.len(),
                summary.sweeps,
                summary.burn_in
            )),
        ),
        (
            "ladder",
            summary
                .rungs
                .zip(summary.round_trips)
                .map(|(rungs, trips)| format!("{rungs} rungs, {trips} round trips in all")),
        ),
        (
            "time",
            Some(format!(
                "{:.2} s set-up, {:.2} s sampling",
                summary.setup_seconds, summary.sampling_seconds
            )),
        ),
    ];
    let figures = [
        ("largest R-hat", summary.max_rhat),
        ("least effective draws", summary.min_ess),
        ("largest standard error", summary.max_mcse),
        ("certified bias bound", summary.bias_bound),
    ];
    let rows =
        rows.into_iter().chain(figures.map(|(name, value)| (name, value.map(|_| figure(value)))));
    table(&[], rows.filter_map(|(name, value)| Some(vec![name.into(), value?])))
}

fn traces(summary: &Summary, trace: &Trace) -> Vec<Section> {
    let chains = 0..summary.chains.len().min(CHAINS);
    let lines = |first: u64| {
        let points = &trace.points[trace.points.partition_point(|point| point.sweep < first)..];
        let line = |chain: usize| {
            points
                .iter()
                .step_by(points.len().div_ceil(POINTS).max(1))
                .map(|point| [point.sweep as f64, point.values[chain]])
                .collect()
        };
        plot(
            &chains.clone().map(line).collect::<Vec<Series>>(),
            Mark::Lines,
            ["sweep", "log-weight"],
        )
    };
    let mut sections = vec![
        ("Log-weight of each chain, from its start", lines(0)),
        ("Log-weight after burn-in", lines(summary.burn_in.saturating_add(1))),
    ];
    if let Some(series) = draws::usable(&trace.columns(chains.clone(), summary.burn_in)) {
        let at = |(lag, rho): (usize, f64)| [lag as f64 * trace.stride as f64, rho];
        let line = |chain: Vec<f64>| {
            autocorrelation(&vec![chain]).into_iter().enumerate().take(LAGS).map(at).collect()
        };
        sections.push((
            "Autocorrelation of the log-weight",
            plot(
                &series.into_iter().map(line).collect::<Vec<Series>>(),
                Mark::Lines,
                ["lag in sweeps", "autocorrelation"],
            ),
        ));
    }
    sections
}

/// `shade` gives each cell of a grid its gray, from 0 to 1.
pub fn picture(
    what: &str,
    [width, height]: [usize; 2],
    shade: impl Fn(usize) -> f64,
) -> Result<String> {
    let step = width.max(height).div_ceil(PIXELS);
    let cells = (0..height)
        .step_by(step)
        .flat_map(|row| (0..width).step_by(step).map(move |column| row * width + column));
    let mut png = Vec::new();
    Picture { width: width.div_ceil(step), pixels: cells.map(shade).collect() }.write(&mut png)?;
    Ok(format!(
        r#"<img alt="{what} on the {width} by {height} grid" src="data:image/png;base64,{}">"#,
        BASE64_STANDARD.encode(png)
    ))
}
