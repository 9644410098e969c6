use super::*;
use crate::model::Names;
use crate::testing::*;

#[test]
fn two_standard_errors_cover_the_exact_marginal_about_95_times_in_100() {
    let parts: Vec<_> =
        (0..200).map(|seed| Recipe { strength: 1.0, ..BINARY }.graph(seed)).collect();
    let (model, exact) = (
        Model::new(union(&parts), Names::default()),
        Vec::from_iter(parts.iter().flat_map(marginals)),
    );
    for (method, chains) in [(Method::Chromatic, 4), (Method::Chromatic, 1), (Method::Splash, 2)] {
        let sweeps = Some(if method == Method::Splash { 1500 } else { 8000 });
        let options = Options {
            method,
            sweeps,
            chains: Some(chains),
            splash_size: Some(2),
            threads: Some(1),
            ..Options::default()
        };
        let posterior = sample(&model, &options).unwrap();
        let covers = |&v: &usize| {
            (posterior.marginal(v)[1] - exact[v][1]).abs()
                <= 2.0 * posterior.standard_error(v, 1).unwrap() + 1e-6
        };
        let covered = (0..1000).filter(covers).count();
        assert!((910..985).contains(&covered), "{method:?} with {chains} chains: {covered}");
    }
}
