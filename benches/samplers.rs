//! Updates a second for each kernel class, on one thread, through the public interface.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use heatbath::{Method, Model, ModelBuilder, Options};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const SIDE: usize = 100;
const CELLS: usize = SIDE * SIDE;

/// A model with a factor on each scope, whose log-weights come from `table(entry, noise)`.
fn model(states: usize, scopes: &[Vec<usize>], table: impl Fn(usize, f64) -> f64) -> Model {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    let mut builder = ModelBuilder::new();
    for variable in 0..CELLS {
        builder.variable(states).unwrap();
        let logs: Vec<f64> = (0..states).map(|_| rng.random()).collect();
        builder.log_factor(&[variable], &logs).unwrap();
    }
    for scope in scopes {
        let entries = 0..states.pow(scope.len() as u32);
        let logs: Vec<f64> = entries.map(|entry| table(entry, rng.random())).collect();
        builder.log_factor(scope, &logs).unwrap();
    }
    builder.build()
}

fn random_scopes(arity: usize, count: usize) -> Vec<Vec<usize>> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    (0..count).map(|_| rand::seq::index::sample(&mut rng, CELLS, arity).into_vec()).collect()
}

fn samplers(criterion: &mut Criterion) {
    let edges = |cell: usize| [1, SIDE].map(|step| vec![cell, (cell + step) % CELLS]);
    let grid: Vec<Vec<usize>> = (0..CELLS).flat_map(edges).collect();
    let noise = |_, noise: f64| noise / 2.0;
    let potts = model(5, &grid, |entry, _| f64::from(entry % 6 == 0));
    let cases = [
        ("binary grid", model(2, &grid, noise), Method::Chromatic, 4000),
        (
            "binary irregular",
            model(2, &random_scopes(2, 3 * CELLS), noise),
            Method::Chromatic,
            2000,
        ),
        ("splash", potts.clone(), Method::Splash, 10),
        ("potts grid", potts, Method::Chromatic, 2000),
        ("pairwise tables", model(5, &grid, noise), Method::Chromatic, 1000),
        ("higher-order tables", model(2, &random_scopes(3, CELLS), noise), Method::Chromatic, 2000),
    ];

    let mut group = criterion.benchmark_group("sample");
    group.sample_size(10);
    for (name, model, method, sweeps) in cases {
        let mut options = Options::default();
        (options.method, options.sweeps, options.burn_in) = (method, Some(sweeps), Some(0));
        (options.threads, options.chains) = (Some(1), Some(1));
        group.throughput(Throughput::Elements(sweeps * CELLS as u64));
        group.bench_function(name, |bench| {
            bench.iter(|| heatbath::sample(&model, &options).unwrap())
        });
    }
    group.finish();

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.uai");
    model(3, &grid, noise).write(&path).unwrap();
    let mut group = criterion.benchmark_group("read");
    group.throughput(Throughput::Bytes(path.metadata().unwrap().len()));
    group.bench_function("uai", |bench| bench.iter(|| Model::read(&path).unwrap()));
}

criterion_group!(benches, samplers);
criterion_main!(benches);
