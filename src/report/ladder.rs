//! `ladder.csv`, and the ladders' plots in the report.

use std::io::Write;

use super::page::Section;
use super::plot::{Mark, Series, plot};
use crate::error::Result;
use crate::tempering::{LadderFigures, RungFigures};

/// One ladder after another, each from its hot end.
pub fn write(ladders: &[LadderFigures], out: &mut dyn Write) -> Result<()> {
    writeln!(out, "beta,mean_log_weight,variance,swap_rate")?;
    for rung in ladders.iter().flat_map(|ladder| &ladder.rungs) {
        let [mean, variance, rate] = [rung.mean_log_weight, rung.variance, rung.swap_rate]
            .map(|figure| figure.map_or(String::new(), |figure| figure.to_string()));
        writeln!(out, "{},{mean},{variance},{rate}", rung.beta)?;
    }
    Ok(())
}

pub fn sections(ladders: &[LadderFigures]) -> Vec<Section> {
    if ladders.is_empty() {
        return Vec::new();
    }
    let by_temperature = |label: &str, figure: fn(&RungFigures) -> Option<f64>| {
        let point = |rung: &RungFigures| Some([rung.beta.into(), figure(rung)?]);
        let line = |ladder: &LadderFigures| ladder.rungs.iter().filter_map(point).collect();
        plot(&ladders.iter().map(line).collect::<Vec<Series>>(), Mark::Lines, ["β", label])
    };
    let by_chain = |ladder: &LadderFigures| {
        (0..)
            .zip(&ladder.round_trips)
            .map(|(chain, &trips)| [f64::from(chain), trips as f64])
            .collect()
    };
    let trips: Vec<Series> = ladders.iter().map(by_chain).collect();
    vec![
        ("Swap rate with the next colder rung", by_temperature("swap rate", |rung| rung.swap_rate)),
        (
            "Mean log-weight by temperature, without the unary factors",
            by_temperature("log-weight", |rung| rung.mean_log_weight),
        ),
        ("Round trips of each chain's ladder", plot(&trips, Mark::Dots, ["chain", "round trips"])),
        (
            "Round trips by temperature",
            by_temperature("share of replicas on the way from β = 0", |rung| rung.cooling),
        ),
    ]
}
