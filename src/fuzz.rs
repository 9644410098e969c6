//! The entry point for cargo-fuzz: each reader of users' files, on bytes. `fuzz/run.sh` runs it.

use std::path::PathBuf;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::format::picture::Picture;
use crate::format::sheet::Sheet;
use crate::format::{
    Format, answers, cases, corpus, evid, files, hbg, mar, market, selection, variables,
};
use crate::io::{checkpoint, text};
use crate::logic;
use crate::minibatch::gaussian::Gaussian;
use crate::model::{Model, Reduced};
use crate::report::merge::{self, Merger};
use crate::report::{pairs, results};
use crate::session::{Context, MapRun, Method, Options, Posterior, Session, Store, Summary};

const SPRINKLER: &str = include_str!("../datasets/sprinkler.uai");
const LAWN: &str = include_str!("../datasets/lawn.bif");
const SMOKERS: &str = include_str!("../datasets/smokers.mln");
const PEOPLE: &str = include_str!("../datasets/smokers.db");

/// Errors are fine. A panic, a hang or a huge allocation is a finding.
pub fn read(reader: &str, bytes: &[u8]) {
    let _ = match reader {
        "hbg" => read_hbg(bytes),
        "checkpoint" => resume(bytes),
        "png" => read_picture(bytes),
        _ => text::decode(bytes.to_vec()).and_then(|text| read_text(reader, &text)),
    };
}

/// A reader of several files finds them between the `|` lines of its text.
fn read_text(reader: &str, text: &str) -> Result<()> {
    let mut parts = text.split("\n|\n");
    let [first, second, third] = [(); 3].map(|()| parts.next().unwrap_or_default());
    match reader {
        // The first words of a text choose between some formats, and a flag between others.
        "uai" | "coo" | "cnf" => {
            let names: &[&str] = match reader {
                "uai" => &["", "lg"],
                "coo" => &["coo", "coo-binary"],
                _ => &["cnf", "wcnf"],
            };
            for name in names {
                let _ = files::parse(text, Format::named(name)).and_then(exercise);
            }
            Ok(())
        }
        "cases" => {
            for model in [SPRINKLER, LAWN] {
                let mut model = files::parse(model, None)?;
                let _ = cases::parse(text, None, &mut model);
                let _ = evid::observe(text, &mut model);
            }
            Ok(())
        }
        "logic" => logic::ground_texts(first, second, third).and_then(exercise),
        "sheet" => Sheet::parse(text, |_| false).and_then(|sheet| {
            (0..sheet.width).try_for_each(|column| sheet.numbers(column).map(drop))
        }),
        "corpus" => corpus::parse(text, None).map(drop),
        "market" => {
            let (order, entries) = market::parse_symmetric(first)?;
            Gaussian::new(
                &entries,
                market::parse_vector(second, order).unwrap_or_else(|_| vec![0.0; order]),
            )
            .map(drop)
        }
        "lists" => {
            for mut model in
                [files::parse(SPRINKLER, None)?, logic::ground_texts(SMOKERS, PEOPLE, "")?]
            {
                let _ = variables::parse_scan(text, &model, |variable| Some(variable as u32));
                let _ = variables::parse_targets(text, &model);
                let _ = variables::parse_pairs(text, &model, &vec![true; model.variable_count()]);
                let _ = selection::parse(text, &mut model);
            }
            Ok(())
        }
        "mar" => {
            let _ = (answers::parse_pr(text), answers::parse_map(text));
            mar::parse(text).map(drop)
        }
        "results" => merge(text),
        _ => {
            let format = Format::named(reader).expect("the name of a reader");
            files::parse(text, Some(format)).and_then(exercise)
        }
    }
}

/// Does to a small model what every command does first, and writes it in the formats that only
/// some models fit.
fn exercise(model: Model) -> Result<()> {
    if model.graph.state_count() < 10_000 && model.graph.arrays().values.len() < 100_000 {
        for name in ["xmlbif", "coo", "lg"] {
            let format = Format::named(name).expect("the name of a format");
            let _ = files::write(&model, format, &mut std::io::sink());
        }
        let graph = Reduced::new(&model)?.graph;
        graph.log_weight(|_| 0);
    }
    Ok(())
}

/// Reads the files of a result folder, and merges it with itself.
fn merge(text: &str) -> Result<()> {
    let mut parts = text.split("\n|\n");
    let [summary, marginals, errors, trace, joint] =
        [(); 5].map(|()| parts.next().unwrap_or_default());
    let summary: Summary = serde_json::from_str(summary).map_err(Error::new)?;
    merge::check(&[(PathBuf::new(), summary.clone())])?;
    let marginals = mar::parse(marginals)?;
    let (errors, names) = results::parse_errors(errors, &marginals)?;
    let trace = results::parse_trace(trace, summary.chains.len())?;
    let pairs = pairs::parse(joint, &marginals, &names).unwrap_or_default();
    let posterior = Posterior { marginals, errors, pairs, trace, summary };
    let mut merger = Merger::new(&posterior);
    merger.add(posterior.clone())?;
    merger.add(posterior)?;
    merger.finish(&names);
    Ok(())
}

/// The checksum of each chunk is put right, so that what lies behind it is reached.
fn read_picture(bytes: &[u8]) -> Result<()> {
    let (mut bytes, mut start) = (bytes.to_vec(), 8);
    while let Some(&length) = bytes.get(start..).and_then(|rest| rest.first_chunk()) {
        let end = start + 8 + u32::from_be_bytes(length) as usize;
        if end + 4 > bytes.len() {
            break;
        }
        let sum = crc32fast::hash(&bytes[start + 4..end]);
        bytes[end..end + 4].copy_from_slice(&sum.to_be_bytes());
        start = end + 4;
    }
    Picture::decode(&bytes).map(drop)
}

/// The checksum is put right, so that what lies behind it is reached.
fn read_hbg(bytes: &[u8]) -> Result<()> {
    let mut file = bytes.to_vec();
    file.resize(bytes.len().max(16), 0);
    let sum = crc32fast::hash(&file[16..]);
    file[12..16].copy_from_slice(&sum.to_le_bytes());
    hbg::from_bytes(&file).and_then(exercise)
}

fn resume(bytes: &[u8]) -> Result<()> {
    let _ = checkpoint::open(bytes);
    let folder = tempfile::tempdir()?;
    let store = Store {
        checkpoint: folder.path().join("checkpoint"),
        interval: Duration::MAX,
        resume: true,
        draws: None,
    };
    let mut model = files::parse(SPRINKLER, None)?;
    model.observe(3, 1)?;
    let named = |name: &str| bytes.windows(name.len()).any(|window| window == name.as_bytes());
    let methods = [
        ("chromatic", Method::Chromatic),
        ("splash", Method::Splash),
        ("sequential", Method::Sequential),
        ("tempering", Method::Tempering),
    ];
    let method =
        methods.into_iter().find(|(name, _)| named(name)).map_or(Method::Auto, |entry| entry.1);
    let options = Options {
        method,
        chains: Some(2),
        threads: Some(1),
        sweeps: Some(25),
        time: Some(Duration::from_secs(1)),
        splash_size: (method == Method::Splash).then_some(2),
        log_z: named("\"--log-z\":true"),
        ..Options::default()
    };
    // The checksum is put right, and the version kept.
    let body = bytes.get(16..).unwrap_or_default();
    let header =
        [bytes.get(..12).unwrap_or_default(), &crc32fast::hash(body).to_le_bytes()].concat();
    std::fs::write(&store.checkpoint, [&header, body].concat())?;
    let context = Context { store: Some(store), ..Context::new(&options)? };
    if named("`heatbath map`\":true") {
        return MapRun::new(&model, &options, context)?.run(&mut |_| Ok(())).map(drop);
    }
    Session::in_context(&model, &options, context, None)?.run()
}
