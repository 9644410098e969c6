//! The files that `fit` writes.

use std::io::Write;

use super::folder::{Folder, ResultFile, SUMMARY};
use super::page::{self, Section, figure, table};
use super::plot::{Mark, Series, plot};
use super::results::{write_json, write_trace};
use crate::error::Result;
use crate::format::corpus::Corpus;
use crate::io::line::write_items;
use crate::minibatch::dpmm::Dpmm;
use crate::minibatch::lda::{Lda, LdaState};
use crate::minibatch::tuner::Trial;
use crate::minibatch::{Fit, Parameter};

const HEADER: [&str; 8] = ["name", "mean", "sd", "q025", "median", "q975", "rhat", "ess"];
/// The most parameters in the report, and points in a scatter plot.
const ROWS: usize = 60;
const POINTS: usize = 5000;
const TOP_WORDS: usize = 10;

/// `files` and `sections` are the model's own.
pub fn write<S>(
    folder: &Folder,
    fit: &Fit<S>,
    files: &[ResultFile<'_>],
    sections: Vec<Section>,
) -> Result<()> {
    let shared: [ResultFile<'_>; 4] = [
        ("parameters.csv", &|out| write_parameters(&fit.parameters, out)),
        ("trace.csv", &|out| write_trace(&fit.trace, fit.states.len(), out)),
        ("report.html", &|out| write_report(fit, sections.clone(), out)),
        (SUMMARY, &|out| write_json(&fit.summary, out)),
    ];
    folder.write(&[files, &shared].concat(), &[])
}

pub fn write_report<S>(fit: &Fit<S>, sections: Vec<Section>, out: &mut dyn Write) -> Result<()> {
    let row = |parameter: &Parameter| {
        [parameter.name.clone()].into_iter().chain(figures(parameter).map(figure)).collect()
    };
    let mut all = vec![("Parameters", table(&HEADER, fit.parameters.iter().take(ROWS).map(row)))];
    all.extend(sections);
    if let Some(tuning) = &fit.tuning {
        let point = |trial: &Trial| Some([trial.size.log10(), trial.objective?.log10()]);
        let chosen = tuning.grid.iter().filter(|trial| trial.batch == tuning.batch);
        let series =
            [tuning.grid.iter().filter_map(point).collect(), chosen.filter_map(point).collect()];
        all.push((
            "The tuner's objective, and its choice",
            plot(&series, Mark::Lines, ["log₁₀ batch size", "log₁₀ seconds for an effective draw"]),
        ));
    }
    page::write(&fit.summary, &fit.trace, all, out)
}

/// In the order of the table's columns.
pub fn figures(
    &Parameter { mean, sd, quantiles: [low, median, high], rhat, ess, .. }: &Parameter,
) -> [Option<f64>; 7] {
    [Some(mean), Some(sd), Some(low), Some(median), Some(high), rhat, ess]
}

pub fn write_parameters(parameters: &[Parameter], out: &mut dyn Write) -> Result<()> {
    writeln!(out, "{}", HEADER.join(","))?;
    Ok(write_items(out, parameters.len(), |index, line| {
        line.field(&parameters[index].name);
        for value in figures(&parameters[index]) {
            line.text(",");
            if let Some(value) = value {
                line.number(value);
            }
        }
        line.text("\n");
    })?)
}

pub fn write_assignments(assignments: &[u32], out: &mut dyn Write) -> Result<()> {
    writeln!(out, "row,cluster")?;
    Ok(write_items(out, assignments.len(), |row, line| {
        _ = line.integer(row).text(",").integer(assignments[row]).text("\n")
    })?)
}

/// For each cluster and coordinate: the posterior mean of its center, and of that row of its
/// covariance.
pub fn write_clusters(model: &Dpmm, assignments: &[u32], out: &mut dyn Write) -> Result<()> {
    let clusters = model.moments(assignments);
    write_items(out, 1, |_, line| {
        line.text("cluster,size,coordinate,mean");
        model
            .names
            .iter()
            .fold(line, |line, name| line.text(",").field(&format!("covariance_{name}")))
            .text("\n");
    })?;
    Ok(write_items(out, clusters.len(), |cluster, line| {
        let (center, covariance) = model.in_data_units(&clusters[cluster]);
        for ((name, mean), row) in
            model.names.iter().zip(&center).zip(covariance.chunks(center.len()))
        {
            line.integer(cluster).text(",").integer(clusters[cluster].count).text(",");
            line.field(name).text(",").number(*mean);
            for &entry in row {
                line.text(",").number(entry);
            }
            line.text("\n");
        }
    })?)
}

/// The first two coordinates, or the only one against the row.
pub fn scatter(model: &Dpmm, assignments: &[u32]) -> String {
    let mut series: Vec<Series> =
        vec![Vec::new(); assignments.iter().max().map_or(0, |&last| last as usize + 1)];
    for row in (0..assignments.len()).step_by(assignments.len().div_ceil(POINTS)) {
        let coordinate = |axis: usize| {
            model
                .scales
                .get(axis)
                .map_or(row as f64, |[center, sd]| center + sd * model.point(row)[axis])
        };
        series[assignments[row] as usize].push([0, 1].map(coordinate));
    }
    plot(
        &series,
        Mark::Dots,
        [0, 1].map(|axis| model.names.get(axis).map_or("row", String::as_str)),
    )
}

/// The words that a topic has tokens of, commonest first, with their counts and probabilities.
fn ranked_words(model: &Lda, state: &LdaState, topic: usize) -> Vec<(usize, (u32, f64))> {
    let mut words: Vec<_> = (0..model.words)
        .map(|word| (word, model.word_in_topic(state, word, topic)))
        .filter(|entry| entry.1.0 > 0)
        .collect();
    words.sort_by_key(|entry| std::cmp::Reverse(entry.1.0));
    words
}

/// By topic: its commonest words, in a line.
pub fn top_words(model: &Lda, state: &LdaState, name: impl Fn(usize) -> String) -> Vec<String> {
    let line = |topic: usize| {
        let words = ranked_words(model, state, topic).into_iter().take(TOP_WORDS);
        Vec::from_iter(words.map(|entry| name(entry.0))).join(" ")
    };
    (0..model.settings.topics).map(line).collect()
}

pub fn topics_section(top_words: &[String]) -> Section {
    let row = |(topic, words): (usize, &String)| vec![topic.to_string(), words.clone()];
    ("Top words", table(&["topic", "words"], top_words.iter().enumerate().map(row)))
}

pub fn write_topics(
    model: &Lda,
    state: &LdaState,
    corpus: &Corpus,
    out: &mut dyn Write,
) -> Result<()> {
    writeln!(out, "topic,word,count,probability")?;
    Ok(write_items(out, model.settings.topics, |topic, line| {
        for (word, (count, probability)) in ranked_words(model, state, topic) {
            line.integer(topic)
                .text(",")
                .field(&corpus.name(word))
                .text(",")
                .integer(count)
                .text(",")
                .probability(probability)
                .text("\n");
        }
    })?)
}

/// `trailing_empty` documents follow the model's, with the prior's equal shares.
pub fn write_mixtures(
    model: &Lda,
    state: &LdaState,
    trailing_empty: usize,
    out: &mut dyn Write,
) -> Result<()> {
    writeln!(
        out,
        "document{}",
        (0..model.settings.topics).map(|topic| format!(",topic_{topic}")).collect::<String>()
    )?;
    let (sampled, topics) = (model.documents.len(), model.settings.topics);
    Ok(write_items(out, sampled + trailing_empty, |document, line| {
        let shares = if document < sampled {
            model.mixture(state, document)
        } else {
            vec![1.0 / topics as f64; topics]
        };
        line.integer(document);
        for share in shares {
            line.text(",").probability(share);
        }
        line.text("\n");
    })?)
}
