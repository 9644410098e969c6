//! `heatbath fit lda`.

use std::path::PathBuf;

use clap::Args;
use rustc_hash::FxHashSet;
use serde_json::json;

use super::common::{FitArgs, FitSetup};
use crate::cli::args::{between, finite, positive};
use crate::error::{Result, ensure, with_file};
use crate::format::corpus::{self, Corpus, CorpusFormat};
use crate::minibatch::Batch;
use crate::minibatch::lda::protocol::{TRACE_GRAIN, hold_out, likeliest_state, set_usual_limits};
use crate::minibatch::lda::{Lda, LdaSettings, MAX_TOPICS};
use crate::report::fitted::{top_words, topics_section, write_mixtures, write_topics};
use crate::report::folder::ResultFile;
use crate::session::Context;

/// The topics shown in the terminal.
const TOP: usize = 10;

#[derive(Args)]
pub struct LdaCommand {
    /// The number of topics
    #[arg(long, value_name = "K", value_parser = between::<usize>(1, MAX_TOPICS))]
    topics: usize,
    /// The Dirichlet prior on each document's topics
    #[arg(long, value_name = "A", default_value_t = 0.1, value_parser = positive)]
    alpha: f64,
    /// The Dirichlet prior on each topic's words
    #[arg(long, value_name = "E", default_value_t = 0.01, value_parser = positive)]
    eta: f64,
    /// The share of tokens that is held out to measure perplexity
    #[arg(long, value_name = "SHARE", default_value_t = 0.1, value_parser = finite)]
    holdout: f64,
    /// The corpus's format [default: from its content]
    #[arg(long, value_enum, ignore_case = true)]
    format: Option<CorpusFormat>,
    /// The words that a corpus of numbers stands for, one a line
    #[arg(long, value_name = "FILE")]
    vocabulary: Option<PathBuf>,
    /// Words to leave out
    #[arg(long, value_name = "FILE")]
    stop_words: Option<PathBuf>,
    /// Keep only this many of the commonest words
    #[arg(long, value_name = "N", value_parser = between::<usize>(1, usize::MAX))]
    max_words: Option<usize>,
    /// Integrate the topics out, in place of mini-batches; a chain then has one thread. This is
    /// the default, since it finds better topics in a sweep
    #[arg(long, conflicts_with = "batch")]
    collapsed: bool,
    #[command(flatten)]
    pub(super) common: FitArgs,
}

impl LdaCommand {
    fn corpus(&self, setup: &mut FitSetup) -> Result<Corpus> {
        let mut corpus = setup.read(&self.common.data, |text| corpus::parse(text, self.format))?;
        if let Some(path) = &self.vocabulary {
            corpus.names = setup.read(path, |text| {
                let names: Vec<String> = text
                    .lines()
                    .map(str::trim)
                    .filter(|line| !line.is_empty())
                    .map(String::from)
                    .collect();
                ensure!(
                    corpus.names.is_empty(),
                    "the corpus is plain text, and so has its own words"
                );
                ensure!(
                    names.len() >= corpus.words,
                    "the file has {} words, and the corpus uses {}",
                    names.len(),
                    corpus.words
                );
                Ok(names)
            })?;
        }
        let read = |path: &PathBuf| {
            setup.read(path, |text| {
                Ok(text.split_whitespace().map(str::to_lowercase).collect::<FxHashSet<_>>())
            })
        };
        let stop = self.stop_words.as_ref().map(read).transpose()?;
        if stop.is_some() || self.max_words.is_some() {
            corpus.restrict(self.max_words.unwrap_or(usize::MAX), |word| {
                !stop.as_ref().is_some_and(|stop| stop.contains(&word.to_lowercase()))
            });
        }
        Ok(corpus)
    }

    pub fn run(&self, context: Context<'_>) -> Result<()> {
        let (&Self { topics, alpha, eta, .. }, collapsed) =
            (self, self.collapsed || self.common.batch.is_none());
        let mut setup = self.common.setup("lda");
        setup.depend_on(json!([topics, alpha, eta, collapsed, self.holdout, self.max_words]));
        setup.batch = if collapsed { Batch::Full } else { setup.batch };
        setup.grain = TRACE_GRAIN;
        let chains = set_usual_limits(&mut setup.options);

        let corpus = self.corpus(&mut setup)?;
        let [documents, held_out] = hold_out(&corpus.documents, self.holdout)?;
        let model = with_file(&self.common.data, || {
            Lda::new(
                documents,
                held_out,
                corpus.words,
                LdaSettings { topics, alpha, eta, collapsed },
                chains,
            )
        })?;
        let mut outcome = self.common.fit(&model, model.documents.items().len(), setup, context)?;
        let perplexity = model.perplexity(&outcome.fit.states);
        outcome.note("perplexity", perplexity);
        outcome.note("tokens", model.documents.items().len());
        outcome.note("words", model.words);

        let best = likeliest_state(&model, &outcome.fit.states);
        let tops = top_words(&model, best, |word| corpus.name(word).to_string());
        let shown = tops.iter().enumerate().take(TOP).map(|(topic, words)| {
            format!("topic {topic:<2} {}", words.replace(char::is_control, "?"))
        });
        let findings: Vec<String> = shown
            .chain(perplexity.map(|value| format!("held out perplexity {value:.1}")))
            .collect();
        let files: [ResultFile<'_>; 2] = [
            ("topics.csv", &|out| write_topics(&model, best, &corpus, out)),
            ("documents.csv", &|out| write_mixtures(&model, best, corpus.trailing_empty, out)),
        ];
        outcome.deliver(&files, vec![topics_section(&tops)], &findings)
    }
}
