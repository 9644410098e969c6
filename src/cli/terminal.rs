//! Standard output and standard error: results, notes and the summary of a run.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use indicatif::HumanCount;

use crate::diagnostics::verdict::Suspect;
use crate::error::Result;
use crate::io::text::quote;
use crate::report::page::{describe_log_z, figure, log_weight_figure};
use crate::session::{MapSummary, Summary};

/// A line on standard error. Nothing is to be done if that is closed.
pub fn say(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}

/// Writes to standard output. A reader that stops early, as `head` does, is no error.
pub fn print(write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    struct Forgiving<W>(W);

    fn forgive<T>(outcome: io::Result<T>, instead: T) -> io::Result<T> {
        match outcome {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(instead),
            outcome => outcome,
        }
    }

    impl<W: Write> Write for Forgiving<W> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            forgive(self.0.write(bytes), bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            forgive(self.0.flush(), ())
        }
    }

    let mut out = BufWriter::new(Forgiving(io::stdout()));
    write(&mut out).and_then(|()| Ok(out.flush()?)).map_err(|error| error.about("standard output"))
}

/// The few lines that a person reads at the end of a run.
pub fn summarize(summary: &Summary) {
    let colors =
        summary.colors.map_or(String::new(), |colors| format!(", {}", count(colors, "color")));
    if summary.extra.is_empty() {
        say(describe_model([summary.variables, summary.free_variables, summary.factors]) + &colors);
    }
    say(format_args!(
        "sampler  {} on {}; kernel {}",
        summary.sampler,
        count(summary.threads, "thread"),
        summary.kernel
    ));
    say(format_args!(
        "run      {} of {} after {} of burn-in",
        count(summary.chains.len(), "chain"),
        count(summary.sweeps as usize, "sweep"),
        HumanCount(summary.burn_in),
    ));
    say(format_args!(
        "time     {:.2} s set-up, {:.2} s sampling, {} updates/s",
        summary.setup_seconds,
        summary.sampling_seconds,
        metric(summary.updates_per_second.unwrap_or(0.0))
    ));
    if let (Some(rungs), Some(trips)) = (summary.rungs, summary.round_trips) {
        say(format_args!(
            "ladder   {}, {} in all",
            count(rungs, "rung"),
            count(trips as usize, "round trip")
        ));
    }
    if let Some(log_z) = describe_log_z(summary) {
        say(format_args!("log Z    {log_z}"));
    }
    if let Some(bound) = summary.bias_bound {
        say(format_args!(
            "bias     at most {bound:.2e} in weighted total variation on the targets"
        ));
    }
    if !summary.exact {
        let [rhat, ess, error] =
            [summary.max_rhat, summary.min_ess.map(f64::round), summary.max_mcse].map(figure);
        say(format_args!(
            "checks   R-hat at most {rhat}, effective draws at \
             least {}, standard error at most {error}",
            ess.trim_end_matches(".000")
        ));
    }
    say(format_args!("verdict  {}", summary.verdict));
    if summary.converged == Some(false) && !summary.worst_variables.is_empty() {
        let describe = |suspect: &Suspect| {
            format!("{} (R-hat {})", quote(&suspect.name), figure(suspect.rhat))
        };
        say(format_args!(
            "worst    {}",
            Vec::from_iter(summary.worst_variables.iter().take(3).map(describe)).join(", ")
        ));
    }
    if let Some(advice) = &summary.advice {
        say(format_args!("next     {advice}"));
    }
}

/// The same at the end of a search.
pub fn summarize_search(summary: &MapSummary) {
    say(describe_model([summary.variables, summary.free_variables, summary.factors]));
    say(format_args!("method   {}, on {}", summary.method, count(summary.threads, "thread")));
    say(format_args!(
        "time     {:.2} s, {}",
        summary.seconds,
        count(summary.sweeps as usize, "sweep")
    ));
    if let Some(log_weight) = summary.best_log_weight.map(log_weight_figure) {
        say(format_args!(
            "best     log-weight {log_weight}, after {:.2} s",
            summary.seconds_to_best
        ));
    }
    say(format_args!("verdict  {}", summary.verdict));
}

fn describe_model([variables, free, factors]: [usize; 3]) -> String {
    let (variables, factors) = (count(variables, "variable"), count(factors, "factor"));
    format!("model    {variables} ({} free), {factors}", HumanCount(free as u64))
}

pub fn count(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(number as u64), if number == 1 { "" } else { "s" })
}

pub fn metric(value: f64) -> String {
    let units = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (scale, unit) = units.into_iter().find(|unit| value >= unit.0).unwrap_or((1.0, ""));
    format!("{:.1}{unit}", value / scale)
}
