//! `heatbath fit dpmm`.

use clap::Args;
use indexmap::IndexSet;
use serde_json::json;

use super::common::FitArgs;
use crate::cli::args::positive;
use crate::error::{Result, with_file};
use crate::minibatch::dpmm::{BURN_IN, Dpmm, likeliest_partition};
use crate::minibatch::{Batch, LocalGlobal};
use crate::report::fitted::{scatter, write_assignments, write_clusters};
use crate::report::folder::ResultFile;
use crate::session::Context;

#[derive(Args)]
pub struct DpmmCommand {
    /// The concentration: more favors more clusters
    #[arg(long, value_name = "A", default_value_t = 1.0, value_parser = positive)]
    alpha: f64,
    /// A column of true classes, used only to score the result
    #[arg(long, value_name = "COLUMN")]
    labels: Option<String>,
    /// Columns that are no coordinates
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    ignore: Vec<String>,
    /// Integrate the clusters' parameters out, in place of mini-batches
    #[arg(long, conflicts_with = "batch")]
    collapsed: bool,
    #[command(flatten)]
    pub(super) common: FitArgs,
}

impl DpmmCommand {
    pub fn run(&self, context: Context<'_>) -> Result<()> {
        let mut setup = self.common.setup("dpmm");
        setup.depend_on(json!([self.alpha, self.labels, self.ignore, self.collapsed]));
        setup.batch = if self.collapsed { Batch::Full } else { setup.batch };
        setup.options.usual_burn_in = Some(BURN_IN);
        let skipped: Vec<&String> = self.ignore.iter().chain(&self.labels).collect();
        let (columns, labels) = self.common.columns(&skipped, &mut setup, |sheet| {
            self.labels
                .as_ref()
                .map(|name| sheet.read(sheet.column(name)?, |cell| Ok(cell.to_owned())))
                .transpose()
        })?;
        let model =
            with_file(&self.common.data, || Dpmm::new(columns, self.alpha, self.collapsed))?;
        let mut outcome = self.common.fit(&model, model.local_count(), setup, context)?;

        let assignments = likeliest_partition(&outcome.fit.states);
        let count = assignments.iter().max().map_or(0, |last| last + 1);
        let mut findings =
            vec![format!("clusters {count} in the likeliest partition that was seen")];
        outcome.note("clusters", count);
        if let Some(labels) = labels {
            let mut names = IndexSet::new();
            let classes: Vec<u32> =
                labels.into_iter().map(|label| names.insert_full(label).0 as u32).collect();
            let agreement = model.agreement(&assignments, &classes);
            findings.push(format!(
                "labels   purity {:.3}, matched error {:.3}",
                agreement.purity, agreement.matched_error
            ));
            outcome
                .fit
                .summary
                .extra
                .extend(json!(agreement).as_object().cloned().unwrap_or_default());
        }
        let picture = scatter(&model, &assignments);
        let files: [ResultFile<'_>; 3] = [
            ("assignments.csv", &|out| write_assignments(&assignments, out)),
            ("clusters.csv", &|out| write_clusters(&model, &assignments, out)),
            ("clusters.svg", &|out| Ok(writeln!(out, "{picture}")?)),
        ];
        outcome.deliver(&files, vec![("The likeliest partition", picture.clone())], &findings)
    }
}
