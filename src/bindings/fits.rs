//! The models of `fit`, on arrays. The caller has checked their shapes, and that they are finite.

use super::record::{Field, Record, written};
use crate::error::{Result, ensure};
use crate::machine::limits;
use crate::minibatch::dpmm::{self, Dpmm, likeliest_partition};
use crate::minibatch::gaussian::Gaussian;
use crate::minibatch::lda::Lda;
use crate::minibatch::lda::protocol::{TRACE_GRAIN, hold_out, likeliest_state, set_usual_limits};
pub use crate::minibatch::lda::{LdaSettings, MAX_TOPICS};
pub use crate::minibatch::regression::Column;
use crate::minibatch::regression::{Design, Lasso, Probit, check_lambda};
use crate::minibatch::{self, Batch, Fit, FitRequest, LocalGlobal};
use crate::model::{Lists, MAX_ENTRIES};
use crate::report::fitted;
use crate::report::page::Section;
use crate::session::{Context, Options};

/// A run that is ready but for its model.
pub struct FitRun {
    pub batch: Batch,
    pub options: Options,
    pub context: Context<'static>,
}

/// A sparse matrix of counts, with a row for each document.
pub struct WordCounts {
    pub row_starts: Vec<u32>,
    pub words: Vec<u32>,
    pub counts: Vec<u32>,
    pub vocabulary: Vec<String>,
}

impl FitRun {
    fn fit<M: LocalGlobal>(
        self,
        name: &str,
        model: &M,
        updates_per_sweep: usize,
        grain: u64,
    ) -> Result<Fit<M::State>> {
        let Self { batch, options, context } = self;
        let request = FitRequest {
            batch,
            options: &options,
            fingerprint: String::new(),
            updates_per_sweep,
            grain,
        };
        let mut fit = minibatch::run(model, &request, context)?;
        fit.summary.sampler = name.into();
        Ok(fit)
    }

    pub fn lasso(
        self,
        predictors: Vec<Column>,
        response: Column,
        lambda: Option<f64>,
    ) -> Result<Record> {
        check_lambda(lambda)?;
        let model = Lasso::new(Design::new(predictors, lambda)?, response)?;
        record_of(&self.fit("lasso", &model, model.local_count(), 1)?, Vec::new())
    }

    /// `signs` are +1 and −1.
    pub fn probit(
        self,
        predictors: Vec<Column>,
        signs: Vec<f64>,
        lambda: Option<f64>,
    ) -> Result<Record> {
        check_lambda(lambda)?;
        let model = Probit { design: Design::new(predictors, lambda)?, signs };
        record_of(&self.fit("probit", &model, model.local_count(), 1)?, Vec::new())
    }

    pub fn dpmm(mut self, coordinates: Vec<Column>, alpha: f64, collapsed: bool) -> Result<Record> {
        self.options.usual_burn_in = Some(dpmm::BURN_IN);
        let model = Dpmm::new(coordinates, alpha, collapsed)?;
        let fit = self.fit("dpmm", &model, model.local_count(), 1)?;
        let assignments = likeliest_partition(&fit.states);
        let (mut centers, mut covariances) = (Vec::new(), Vec::new());
        for moments in model.moments(&assignments) {
            let (center, covariance) = model.in_data_units(&moments);
            centers.extend(center);
            covariances.extend(covariance);
        }
        let picture = ("The likeliest partition", fitted::scatter(&model, &assignments));
        let mut record = record_of(&fit, vec![picture])?;
        record.add("assignments", Field::Indices(assignments));
        record.add("centers", Field::Doubles(centers));
        record.add("covariances", Field::Doubles(covariances));
        Ok(record)
    }

    pub fn lda(
        mut self,
        corpus: &WordCounts,
        settings: LdaSettings,
        holdout: f64,
    ) -> Result<Record> {
        let (chains, words) = (set_usual_limits(&mut self.options), corpus.vocabulary.len());
        let [documents, held_out] = hold_out(&corpus.tokens()?, holdout)?;
        let model = Lda::new(documents, held_out, words, settings, chains)?;
        let mut fit = self.fit("lda", &model, model.documents.items().len(), TRACE_GRAIN)?;
        fit.summary.extra.insert("perplexity".into(), model.perplexity(&fit.states).into());

        let best = likeliest_state(&model, &fit.states);
        let mut topics = Vec::new();
        for topic in 0..model.settings.topics {
            topics.extend((0..words).map(|word| model.word_in_topic(best, word, topic).1));
        }
        let mixtures = (0..model.documents.len()).flat_map(|own| model.mixture(best, own));
        let top_words = fitted::top_words(&model, best, |word| corpus.vocabulary[word].clone());
        let mut record = record_of(&fit, vec![fitted::topics_section(&top_words)])?;
        record.add("topics", Field::Doubles(topics));
        record.add("mixtures", Field::Doubles(mixtures.collect()));
        Ok(record)
    }

    /// `triangle` has the lower triangle of the precision matrix, each place once.
    pub fn gaussian(self, triangle: &[(u32, u32, f64)], mean: Vec<f64>) -> Result<Record> {
        let (order, model) = (mean.len(), Gaussian::new(triangle, mean)?);
        record_of(&self.fit("gaussian", &model, order, 1)?, Vec::new())
    }
}

impl WordCounts {
    /// By document: each word, as often as it comes.
    fn tokens(&self) -> Result<Lists<u32>> {
        let total: u64 = self.counts.iter().map(|&count| u64::from(count)).sum();
        ensure!(
            total <= MAX_ENTRIES as u64,
            kind = Limit,
            "the corpus has over {MAX_ENTRIES} tokens"
        );
        limits::reserve(16.0 * total as f64, "this corpus")?;
        let repeated = |entry: u32| {
            std::iter::repeat_n(self.words[entry as usize], self.counts[entry as usize] as usize)
        };
        let rows = self.row_starts.array_windows();
        Ok(rows.map(|&[start, end]| (start..end).flat_map(repeated)).collect())
    }
}

/// `sections` are the model's own part of the report.
fn record_of<S>(fit: &Fit<S>, sections: Vec<Section>) -> Result<Record> {
    let figures = fit.parameters.iter().flat_map(fitted::figures);
    let (chains, mut draws) = (fit.states.len(), Vec::new());
    for point in fit.trace.points.iter().filter(|point| point.sweep > fit.summary.burn_in) {
        // By draw, then the log-weight and each traced parameter, and then by chain.
        draws.extend(&point.values[..chains]);
        for values_and_means in point.values[chains..].chunks(2 * chains) {
            draws.extend(&values_and_means[..chains]);
        }
    }
    let mut record = Record::default();
    record.add("summary", Field::json(&fit.summary)?);
    record.add("names", Field::Texts(fit.parameters.iter().map(|own| own.name.clone()).collect()));
    record.add("figures", Field::Doubles(figures.map(|own| own.unwrap_or(f64::NAN)).collect()));
    record.add("traced", Field::indices(&fit.traced));
    record.add("draws", Field::Doubles(draws));
    record.add("report", Field::Text(written(|out| fitted::write_report(fit, sections, out))?));
    Ok(record)
}
