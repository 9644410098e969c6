//! Shows a run's progress: as a bar on a terminal, and as an occasional line in a log.

use std::time::{Duration, Instant};

use indicatif::{HumanCount, HumanDuration, ProgressBar, ProgressStyle};

use super::terminal::{metric, say};
use crate::session::{Context, Progress};

const STEPS: u64 = 1000;

/// Sends a run's progress and notes to standard error. The bar is cleared when the run is dropped.
pub fn show_progress(context: &mut Context<'_>) {
    let style = ProgressStyle::with_template("{bar:24} {wide_msg}").expect("a valid template");
    let bar = ProgressBar::new(STEPS).with_style(style);
    let interval = Duration::from_millis(if bar.is_hidden() { 30_000 } else { 150 });
    let mut display = ProgressDisplay { bar: bar.clone(), interval, shown: None };
    context.on_progress = Box::new(move |progress| display.show(progress));
    context.on_note = Box::new(move |message| bar.suspend(|| say(message)));
}

struct ProgressDisplay {
    bar: ProgressBar,
    interval: Duration,
    shown: Option<Shown>,
}

/// When progress was first and last shown, and how far the run was at those times.
struct Shown {
    first: (Instant, f64),
    last: (Instant, u64),
}

impl ProgressDisplay {
    fn show(&mut self, progress: &Progress) {
        let now = Instant::now();
        let fresh = Shown { first: (now, progress.fraction), last: (now, progress.updates) };
        let Shown { first, last } = self.shown.get_or_insert(fresh);
        if now - last.0 < self.interval {
            return;
        }
        let rate = (progress.updates - last.1) as f64 / (now - last.0).as_secs_f64();
        *last = (now, progress.updates);
        let left = (now - first.0).as_secs_f64() * (1.0 - progress.fraction)
            / (progress.fraction - first.1);
        let line = format!(
            "{} {}, {} updates/s, at most {:#} left",
            if progress.burning_in { "burn-in sweep" } else { "sweep" },
            HumanCount(progress.sweep),
            metric(rate),
            HumanDuration(Duration::try_from_secs_f64(left).unwrap_or_default())
        );
        if self.bar.is_hidden() {
            say(format_args!("{:.0}%: {line}", 100.0 * progress.fraction));
        } else {
            self.bar.set_message(line);
            self.bar.set_position((progress.fraction * STEPS as f64) as u64);
        }
    }
}
