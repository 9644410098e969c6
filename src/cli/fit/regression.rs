//! `heatbath fit lasso` and `heatbath fit probit`.

use clap::Args;
use serde_json::json;

use super::common::{FitArgs, FitSetup};
use crate::cli::args::positive;
use crate::error::{Result, ensure, with_file};
use crate::format::sheet::Sheet;
use crate::io::text::quote;
use crate::minibatch::regression::{Column, Design, Lasso, Probit, check_lambda};
use crate::session::Context;

#[derive(Args)]
pub struct RegressionCommand {
    /// The column to predict, by name, or by number from 1 if there is no header
    #[arg(long, value_name = "COLUMN")]
    response: String,
    /// The penalty, for predictors of unit length [default: sampled]
    #[arg(long, value_name = "L", value_parser = positive)]
    lambda: Option<f64>,
    /// Columns that are no predictors
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    ignore: Vec<String>,
    #[command(flatten)]
    pub(super) common: FitArgs,
}

impl RegressionCommand {
    fn design<T>(
        &self,
        name: &'static str,
        response: impl FnOnce(&Sheet, usize) -> Result<T>,
    ) -> Result<(Design, T, FitSetup)> {
        check_lambda(self.lambda)?;
        let mut setup = self.common.setup(name);
        setup.depend_on(json!([self.response, self.lambda, self.ignore]));
        let skipped: Vec<&String> = self.ignore.iter().chain([&self.response]).collect();
        let (columns, response) = self.common.columns(&skipped, &mut setup, |sheet| {
            response(sheet, sheet.column(&self.response)?)
        })?;
        Ok((with_file(&self.common.data, || Design::new(columns, self.lambda))?, response, setup))
    }

    pub fn lasso(&self, context: Context<'_>) -> Result<()> {
        let (design, response, setup) = self.design("lasso", |sheet, column| {
            Ok(Column { name: sheet.name(column), values: sheet.numbers(column)? })
        })?;
        let predictors = design.points.nrows();
        let model = with_file(&self.common.data, || Lasso::new(design, response))?;
        self.common.fit(&model, predictors, setup, context)?.deliver(&[], Vec::new(), &[])
    }

    pub fn probit(&self, context: Context<'_>) -> Result<()> {
        let (design, (signs, positive), setup) = self.design("probit", signs)?;
        let model = Probit { design, signs };
        let mut outcome = self.common.fit(&model, model.signs.len(), setup, context)?;
        outcome.note("positive_class", positive.as_str());
        outcome.deliver(
            &[],
            Vec::new(),
            &[format!("response the model predicts the value {}", quote(&positive))],
        )
    }
}

/// +1 for the greater of a column's two values, which is also returned. Words go by the alphabet,
/// so that `yes` and `true` are the greater.
fn signs(sheet: &Sheet, column: usize) -> Result<(Vec<f64>, String)> {
    let numbers = sheet
        .numbers(column)
        .map(|numbers| numbers.into_iter().map(|number| (number, number.to_string())).collect());
    let cells: Vec<(f64, String)> =
        numbers.or_else(|_| sheet.read(column, |cell| Ok((0.0, cell.to_lowercase()))))?;
    let mut values = cells.clone();
    values.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    values.dedup();
    let listed = Vec::from_iter(values.iter().take(5).map(|value| quote(&value.1))).join(", ");
    ensure!(
        values.len() == 2,
        "the response must have two values, and column {} has {}: {listed}",
        quote(&sheet.name(column)),
        values.len()
    );
    Ok((
        cells.iter().map(|cell| if *cell == values[1] { 1.0 } else { -1.0 }).collect(),
        values.remove(1).1,
    ))
}
