//! `heatbath denoise`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::args::{RunArgs, SamplerArgs, between, finite, positive};
use super::terminal::{say, summarize, summarize_search};
use crate::error::{Result, ensure};
use crate::format::picture::Picture;
use crate::io::staged::{Staged, write_file};
use crate::machine::limits;
use crate::model::Model;
use crate::model::generate::{Denoising, Grid};
use crate::session::{Context, MapRun, Method, Session};
use crate::splash::Activity;

/// With no limit given, `auto` stops at this standard error, and any other sampler or the search
/// after this many sweeps. The picture stops changing to the eye well before either.
const DEFAULT_MCSE: f64 = 0.015;
const DEFAULT_SWEEPS: u64 = 1000;
/// Twelve-bit samples that are saved as 16 stay under this share of white.
const DIM: f64 = 1.0 / 16.0;

/// Denoise a picture with a Potts model, and write the posterior mean or the most probable picture
#[derive(Args)]
pub struct DenoiseCommand {
    /// A noisy PNG, read as gray [default: the paper's 200x200 sunset, with noise added]
    image: Option<PathBuf>,
    /// The PNG to write
    #[arg(short, long, value_name = "OUT.png")]
    output: PathBuf,
    /// Write the most probable picture that a search finds, in place of the mean
    #[arg(long, conflicts_with_all = ["SamplerArgs", "splashes", "update_counts"])]
    #[arg(conflicts_with_all = ["burn_in", "chains", "mcse"])]
    map: bool,
    /// Also write the noisy picture
    #[arg(long, value_name = "FILE")]
    noisy: Option<PathBuf>,
    /// With --sampler splash, also draw eight Splashes in a row
    #[arg(long, value_name = "FILE")]
    splashes: Option<PathBuf>,
    /// With --sampler splash, also draw how often each pixel was updated
    #[arg(long, value_name = "FILE")]
    update_counts: Option<PathBuf>,
    /// Gray levels in the clean picture
    #[arg(long, value_name = "K", default_value_t = Denoising::PAPER.levels, value_parser = between::<usize>(2, 256))]
    levels: usize,
    /// The noise's standard deviation, in levels [default: 1 for the sunset, else estimated]
    #[arg(long, value_name = "S", value_parser = positive)]
    sigma: Option<f64>,
    /// The penalty, in log-weight, where neighbors differ
    #[arg(long, value_name = "P", default_value_t = Denoising::PAPER.smoothing, value_parser = finite)]
    smoothing: f64,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    sampler: SamplerArgs,
}

impl DenoiseCommand {
    pub fn run(&self) -> Result<()> {
        for path in [&self.noisy, &self.splashes, &self.update_counts]
            .into_iter()
            .flatten()
            .chain([&self.output])
        {
            Staged::create(path)?;
        }
        self.run.enter(|context| self.denoise(context))
    }

    fn denoise(&self, context: Context<'_>) -> Result<()> {
        let sigma = self.sigma.unwrap_or(Denoising::PAPER.sigma);
        let mut setting = Denoising { levels: self.levels, sigma, smoothing: self.smoothing };
        let (grid, clean, observed) = match &self.image {
            None => {
                let grid = Grid::square(200, false)?;
                let clean = setting.sunset(grid);
                let observed = setting.corrupt(&clean, self.run.seed);
                (grid, Some(clean), observed)
            }
            Some(path) => {
                let Picture { width, pixels } = Picture::read(path)?;
                let brightest = pixels.iter().copied().fold(0.0, f64::max);
                if brightest < DIM {
                    say(format_args!(
                        "warning: the picture uses almost none of its range: its brightest pixel \
                         is {:.1}% of white. If these are a camera's raw counts, scale them first",
                        100.0 * brightest
                    ));
                }
                let grid = Grid { width, height: pixels.len() / width, torus: false };
                let observed: Vec<f64> =
                    pixels.iter().map(|pixel| pixel * self.top_level()).collect();
                if self.sigma.is_none() {
                    setting.sigma = estimate_sigma(grid, &observed);
                    say(format_args!("estimated the noise as {:.2} levels", setting.sigma));
                }
                (grid, None, observed)
            }
        };
        limits::reserve(grid.cells() as f64 * (100.0 + 60.0 * self.levels as f64), "this picture")?;

        let model = setting.model(grid, &observed)?;
        let levels = if self.map {
            self.most_probable(&model, context)?
        } else {
            self.mean(&model, grid, context)?
        };
        self.save(&self.output, grid, &levels)?;
        if let Some(path) = &self.noisy {
            self.save(path, grid, &observed)?;
        }
        if let Some(clean) = clean {
            let wrong = |levels: &[f64]| {
                let nearest = levels.iter().map(|level| level.clamp(0.0, self.top_level()).round());
                nearest.zip(&clean).filter(|(a, b)| a != *b).count() as f64 / clean.len() as f64
                    * 100.0
            };
            say(format_args!(
                "pixels   {:.1}% wrong before, {:.1}% after",
                wrong(&observed),
                wrong(&levels)
            ));
        }
        say(format_args!("picture  {}", self.output.display()));
        Ok(())
    }

    fn most_probable(&self, model: &Model, context: Context<'_>) -> Result<Vec<f64>> {
        let mut options = self.run.options();
        if options.time.is_none() {
            options.sweeps.get_or_insert(DEFAULT_SWEEPS);
        }
        let best = MapRun::new(model, &options, context)?.run(&mut |_| Ok(()))?;
        summarize_search(&best.summary);
        Ok(best.state.iter().map(|&level| level as f64).collect())
    }

    fn mean(&self, model: &Model, grid: Grid, context: Context<'_>) -> Result<Vec<f64>> {
        let mut options = self.sampler.options(&self.run);
        if options.method == Method::Auto {
            options.usual_mcse = Some(DEFAULT_MCSE);
        } else if options.time.is_none() {
            options.sweeps.get_or_insert(DEFAULT_SWEEPS);
        }
        let shows_splashes = self.splashes.is_some() || self.update_counts.is_some();
        if shows_splashes {
            ensure!(options.method == Method::Splash, "pictures of Splashes need --sampler splash");
            // Otherwise a small picture would be solved whole, with no Splash to show.
            options.splash_size.get_or_insert(1000.min(grid.cells().div_ceil(2)));
        }
        let mut session = Session::in_context(model, &options, context, None)?;
        session.run()?;
        let posterior = session.posterior();
        if shows_splashes && let Some(activity) = session.splash_activity() {
            self.save_activity(grid, &activity)?;
        }
        drop(session);
        summarize(&posterior.summary);
        let expectation =
            |marginal: &[f64]| (0..).zip(marginal).map(|(k, p)| f64::from(k) * p).sum();
        Ok(posterior.marginals.iter().map(expectation).collect())
    }

    /// The paper's Figures 2 and 4: each Splash in its own gray on black, and updates as
    /// brightness.
    fn save_activity(&self, grid: Grid, Activity { splashes, updates }: &Activity) -> Result<()> {
        if let Some(path) = &self.splashes {
            let shade =
                |splash: &Option<u16>| splash.map_or(0.0, |index| 1.0 - 0.1 * f64::from(index));
            save_picture(path, grid, splashes.iter().map(shade))?;
        }
        if let Some(path) = &self.update_counts {
            let most = f64::from(updates.iter().copied().fold(1, u32::max));
            save_picture(path, grid, updates.iter().map(|&count| f64::from(count) / most))?;
        }
        Ok(())
    }

    fn top_level(&self) -> f64 {
        (self.levels - 1) as f64
    }

    fn save(&self, path: &Path, grid: Grid, levels: &[f64]) -> Result<()> {
        save_picture(path, grid, levels.iter().map(|level| level / self.top_level()))
    }
}

fn save_picture(path: &Path, grid: Grid, pixels: impl Iterator<Item = f64>) -> Result<()> {
    write_file(path, |out| Picture { width: grid.width, pixels: pixels.collect() }.write(out))
}

/// From the differences between horizontal neighbors, which edges hardly touch. The upper
/// quartile is used because clipping at black and white shrinks the smaller ones.
fn estimate_sigma(grid: Grid, observed: &[f64]) -> f64 {
    /// The upper quartile of the absolute difference of two standard normal variables.
    const QUARTILE: f64 = 1.6268;
    /// Rounding a smooth picture to whole levels is itself noise of about this size.
    const FLOOR: f64 = 0.3;
    let rows = observed.chunks(grid.width);
    let mut steps: Vec<f64> =
        rows.flat_map(|row| row.windows(2).map(|w| (w[0] - w[1]).abs())).collect();
    steps.sort_unstable_by(f64::total_cmp);
    steps.get(steps.len() * 3 / 4).map_or(FLOOR, |step| (step / QUARTILE).max(FLOOR))
}
