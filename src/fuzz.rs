//! The entry point for cargo-fuzz: each reader of users' files, on bytes. `fuzz/run.sh` runs it.

use std::sync::Arc;
use std::time::Duration;

use crate::error::Result;
use crate::format::sheet::Sheet;
use crate::format::{bif, corpus, graphlab, hbg, libdai, mar, market, uai, variables};
use crate::io::{checkpoint, text};
use crate::logic;
use crate::minibatch::gaussian::Gaussian;
use crate::model::{Model, Reduced};
use crate::report::{pairs, results};
use crate::session::{Context, Method, Options, Session, Store};

const SPRINKLER: &str = include_str!("../datasets/sprinkler.uai");

/// Errors are fine. A panic, a hang or a huge allocation is a finding.
pub fn read(reader: &str, bytes: &[u8]) {
    let _ = match reader {
        "hbg" => read_hbg(bytes),
        "checkpoint" => resume(bytes),
        _ => text::decode(bytes.to_vec()).and_then(|text| read_text(reader, &text)),
    };
}

/// A reader of several files finds them between the `|` lines of its text.
fn read_text(reader: &str, text: &str) -> Result<()> {
    let mut parts = text.split("\n|\n");
    let [first, second, third] = [(); 3].map(|()| parts.next().unwrap_or_default());
    match reader {
        "uai" => uai::parse(first).and_then(|mut model| {
            uai::parse_evidence(second, &mut model).and_then(|()| exercise(model))
        }),
        "libdai" => libdai::parse(text).and_then(exercise),
        "graphlab" => graphlab::parse(text).and_then(exercise),
        "bif" => bif::parse(text).and_then(exercise),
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
            let model = uai::parse(SPRINKLER)?;
            let _ = variables::parse_scan(first, &model, |variable| Some(variable as u32));
            let _ = variables::parse_targets(first, &model);
            let _ = results::parse_trace(first, 2);
            let _ = variables::parse_pairs(first, &model, &[true; 4]);
            let marginals = mar::parse(second)?;
            let _ = pairs::parse(first, &marginals, &model.names);
            results::parse_errors(third, &marginals).map(drop)
        }
        _ => panic!("there is no reader `{reader}`"),
    }
}

/// Does to a small model what every command does first.
fn exercise(model: Model) -> Result<()> {
    if model.graph.state_count() < 10_000 {
        let graph = Reduced::new(&model)?.graph;
        graph.log_weight(|_| 0);
    }
    Ok(())
}

/// The checksum is put right, so that what lies behind it is reached.
fn read_hbg(bytes: &[u8]) -> Result<()> {
    let mut map = memmap2::MmapMut::map_anon(bytes.len().max(16))?;
    map[..bytes.len()].copy_from_slice(bytes);
    let sum = crc32fast::hash(&map[16..]);
    map[12..16].copy_from_slice(&sum.to_le_bytes());
    hbg::from_map(Arc::new(map.make_read_only()?)).and_then(exercise)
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
    let mut model = uai::parse(SPRINKLER)?;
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
        ..Options::default()
    };
    // The checksum is put right, and the version kept.
    let body = bytes.get(16..).unwrap_or_default();
    let header =
        [bytes.get(..12).unwrap_or_default(), &crc32fast::hash(body).to_le_bytes()].concat();
    std::fs::write(&store.checkpoint, [&header, body].concat())?;
    let context = Context { store: Some(store), ..Context::new(&options)? };
    Session::in_context(&model, &options, context, None)?.run()
}
