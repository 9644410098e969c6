//! `heatbath sample --cases`.

use std::io::Write;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::signals::{self, JobStage};
use super::terminal::{count, print, say};
use crate::error::{Error, Result, ensure, with_file};
use crate::format::evid::Observation;
use crate::format::hbg::fingerprint;
use crate::model::{Lists, Model};
use crate::report::cases::{self, CaseCounts, CaseRows, HEADER, PartialTable};
use crate::report::folder::{CASES, Folder, SUMMARY};
use crate::report::results::write_json;
use crate::session::{Answer, CaseSolver, Context, FORMAT, Identity, Options, Store};

const PROGRESS_INTERVAL: Duration = Duration::from_secs(30);
/// The cases of each kind that the terminal lists.
const LISTED: usize = 10;

pub struct CaseRun<'a> {
    pub model: &'a Model,
    pub cases: &'a Lists<Observation>,
    /// By variable.
    pub is_shown: &'a [bool],
    pub options: &'a Options,
}

/// Answers the cases batch by batch, and writes their rows.
struct CaseBatches<'a> {
    solver: CaseSolver<'a>,
    rows: CaseRows,
    counts: CaseCounts,
    total: usize,
    last_said: Instant,
}

impl CaseBatches<'_> {
    fn is_finished(&self) -> bool {
        self.counts.cases >= self.total
    }

    fn write_next(&mut self, out: &mut dyn Write) -> Result<()> {
        let first = self.counts.cases;
        let answers = self.solver.answer(self.solver.batch(first))?;
        self.rows.write(first, &answers, out)?;
        for answer in &answers {
            if let Answer::Unanswered(cause) = answer
                && self.counts.unanswered_cases.is_empty()
            {
                say(format_args!("warning: case {} has no answer: {cause}", self.counts.cases));
            }
            self.counts.add(answer);
        }
        if self.last_said.elapsed() >= PROGRESS_INTERVAL {
            say(format_args!("{} of {}", self.counts.cases, count(self.total, "case")));
            self.last_said = Instant::now();
        }
        Ok(())
    }
}

impl CaseRun<'_> {
    pub fn answer_all(&self, folder: Option<&Folder>, context: &Context<'_>) -> Result<()> {
        let mut batches = CaseBatches {
            solver: CaseSolver::new(self.model, self.cases, self.options, context)?,
            rows: CaseRows::new(self.model, self.is_shown),
            counts: CaseCounts::default(),
            total: self.cases.len(),
            last_said: Instant::now(),
        };
        signals::enter(JobStage::Running);
        if let (Some(folder), Some(store)) = (folder, &context.store) {
            self.fill_folder(&mut batches, folder, store, context)?;
        } else {
            print(|out| Ok(out.write_all(HEADER.as_bytes())?))?;
            while !batches.is_finished() {
                let mut rows = Vec::new();
                batches.write_next(&mut rows)?;
                print(|out| Ok(out.write_all(&rows)?))?;
            }
        }

        let (counts, seconds) = (&batches.counts, context.started.elapsed().as_secs_f64());
        let how =
            if batches.solver.shares_a_tree() { "by one junction tree" } else { "by a run each" };
        say(format_args!("cases    {} {how}, in {seconds:.2} s", count(counts.cases, "case")));
        say(format_args!("verdict  {}", verdict(counts)));
        if let Some(folder) = folder {
            say(format_args!("results  {}", folder.path.display()));
        }
        Ok(())
    }

    /// A checkpoint counts whole cases, so those in hand at a signal are begun again.
    fn fill_folder(
        &self,
        batches: &mut CaseBatches<'_>,
        folder: &Folder,
        store: &Store,
        context: &Context<'_>,
    ) -> Result<()> {
        let table = folder.path.join(CASES);
        with_file(&table, || {
            ensure!(
                !table.exists() || cases::are_in(folder),
                "the answers would replace this file, which holds none: choose another --out"
            );
            Ok(())
        })?;
        let fingerprint = fingerprint(self.model);
        let identity = self.identity(&fingerprint);
        if let Some((counts, _)) = store.open::<CaseCounts>(|_| identity.clone())? {
            if counts.cases > batches.total {
                return Err(store.refusal(Error::new("it counts more cases than there are")));
            }
            say(format_args!("resuming at case {}", counts.cases));
            batches.counts = counts;
        }
        let mut table = PartialTable::open(folder, batches.counts.bytes)?;
        let mut last_saved: Option<Instant> = None;
        loop {
            let is_over = batches.is_finished() || context.cancel.is_canceled();
            if is_over || last_saved.is_none_or(|last| last.elapsed() >= store.interval) {
                batches.counts.bytes = table.sync()?;
                store.save(identity.clone(), |archive| archive.write_json(&batches.counts))?;
                last_saved = Some(Instant::now());
            }
            if is_over {
                break;
            }
            with_file(&table.path, || batches.write_next(&mut table.file))?;
        }
        if !batches.is_finished() {
            return Err(store.interruption(&format!("case {}", batches.counts.cases)));
        }
        let summary = self.summary(&batches.counts, &fingerprint, context);
        let stale = folder.earlier_results();
        folder.write_with(&[(SUMMARY, &|out| write_json(&summary, out))], &stale, || {
            table.commit(folder)
        })
    }

    /// The limits are part of it, since the cases so far are not taken up again.
    fn identity(&self, fingerprint: &str) -> Identity {
        let mut checksum = crc32fast::Hasher::new();
        for case in self.cases.iter() {
            checksum.update(bytemuck::cast_slice(case));
            checksum.update(&[0xff; 4]);
        }
        let options = self.options;
        let own = json!({
            "model": fingerprint,
            "--cases of checksum": checksum.finalize(),
            "--report of checksum": crc32fast::hash(bytemuck::cast_slice(self.is_shown)),
            "--sampler": format!("{:?}", options.method).to_lowercase(),
            "--sweeps": options.sweeps,
            "--mcse": options.mcse,
        });
        Identity::new(own, options, options.chains.unwrap_or(0))
    }

    fn summary(&self, counts: &CaseCounts, fingerprint: &str, context: &Context<'_>) -> Value {
        json!({
            "version": env!("CARGO_PKG_VERSION"),
            "format": FORMAT,
            "fingerprint": fingerprint,
            "seed": self.options.seed,
            "variables": self.model.variable_count(),
            "factors": self.model.factor_count(),
            "threads": context.workers.cores(),
            "seconds": context.started.elapsed().as_secs_f64(),
            "cases": counts.cases,
            "exact": counts.exact_cases + counts.impossible_cases.len() == counts.cases,
            "converged": counts.unconverged_cases.is_empty() && counts.unanswered_cases.is_empty(),
            "verdict": verdict(counts),
            "max_mcse": counts.max_mcse,
            "impossible_cases": counts.impossible_cases,
            "unconverged_cases": counts.unconverged_cases,
            "unanswered_cases": counts.unanswered_cases,
        })
    }
}

fn verdict(counts: &CaseCounts) -> String {
    let faults = [
        ("impossible", &counts.impossible_cases),
        ("not converged", &counts.unconverged_cases),
        ("unanswered", &counts.unanswered_cases),
    ];
    let faulty: usize = faults.iter().map(|(_, cases)| cases.len()).sum();
    let converged = counts.cases.saturating_sub(counts.exact_cases + faulty);
    let mut parts = Vec::new();
    for (number, kind) in [(counts.exact_cases, "exact"), (converged, "converged")] {
        if number > 0 {
            parts.push(format!("{number} {kind}"));
        }
    }
    for (kind, cases) in faults.into_iter().filter(|(_, cases)| !cases.is_empty()) {
        let listed = Vec::from_iter(cases.iter().take(LISTED).map(usize::to_string)).join(", ");
        let more = if cases.len() > LISTED { ", …" } else { "" };
        parts.push(format!("{} {kind} (case {listed}{more})", cases.len()));
    }
    parts.join("; ")
}
