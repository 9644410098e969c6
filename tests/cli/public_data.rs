//! Tests on the public data in the folder that `HEATBATH_DATA` names.

use crate::support::*;

/// Samples a UAI competition problem into the folder `name`, and returns its mean Hellinger error.
pub fn error_on(scratch: &Scratch, name: &str, options: &str) -> f64 {
    scratch.ok(&format!("sample %uai/{name}.uai {options} --out {name}"));
    let line = format!(
        "score {name}/marginals.MAR %uai/{name}.uai.MAR --evidence %uai/{name}.uai.evid --json"
    );
    number(&scratch.ok_json(&line)["mean_hellinger"])
}

#[test]
#[ignore = "needs HEATBATH_DATA"]
fn chromatic_is_accurate_on_the_weakly_coupled_problems() {
    for name in ["Alchemy_11", "CSP_11"] {
        let error = error_on(&Scratch::new(), name, "--sampler chromatic --sweeps 100000");
        assert!(error < 0.01, "{name}: {error}");
    }
}

#[test]
#[ignore = "needs HEATBATH_DATA"]
fn every_competition_model_loads_and_starts() {
    let scratch = Scratch::new();
    let files = ["uai", "uai-large"].map(|folder| std::fs::read_dir(in_data(folder)).unwrap());
    let paths = files.into_iter().flatten().map(|entry| entry.unwrap().path());
    let models: Vec<_> = paths.filter(|path| path.extension().unwrap() == "uai").collect();
    assert_eq!(models.len(), 39);
    for (index, path) in models.iter().enumerate() {
        let line = format!("sample --sampler chromatic --sweeps 20 --out r{index}");
        assert!(scratch.command(&line).arg(path).output().unwrap().status.success(), "{path:?}");
        let summary = scratch.json(&format!("r{index}/summary.json"));
        assert!(number(&summary["chains"][0]["final_log_weight"]).is_finite());
    }
}

#[test]
#[ignore = "needs HEATBATH_DATA"]
fn splash_solves_the_narrow_problems_exactly() {
    for name in ["Grids_11", "Promedus_13", "Segmentation_11", "DBN_11"] {
        let scratch = Scratch::new();
        assert!(error_on(&scratch, name, "--sampler splash") < 1e-6);
        assert_eq!(scratch.json(&format!("{name}/summary.json"))["exact"], true);
    }
}

#[test]
#[ignore = "needs HEATBATH_DATA"]
fn published_marginals_come_out() {
    let scratch = Scratch::new();
    let smokers = "%smokers/wts.smoking.mln --evidence %smokers/smoking-test-peopleonly.db --query Smokes,Cancer,Friends";
    let found = ones(&scratch.marginals(&format!("sample {smokers} --sampler splash")));
    assert_close(&[found[0], found[7]], &[0.3537297, 0.5902867], 1e-7);

    let listing = scratch.read("%libdai/testfast.out");
    let last =
        |line: &str| line.trim_end_matches([')', ' ']).rsplit(' ').next().unwrap().parse().unwrap();
    let expected: Vec<f64> = listing.lines().skip(3).take(16).map(last).collect();
    assert_close(
        &ones(&scratch.marginals("sample %libdai/testfast.fg --sampler splash")),
        &expected,
        1e-4,
    );
}

/// The expected figures are from pgmpy's variable elimination.
#[test]
#[ignore = "needs HEATBATH_DATA"]
fn bayesian_networks_agree_with_pgmpy() {
    for (network, evidence, state, expected) in [
        ("asia", "xray=yes --observe smoke=no", ["lung", "yes"], 0.14228617),
        ("alarm", "BP=LOW --observe HR=HIGH", ["HYPOVOLEMIA", "TRUE"], 0.26796056),
    ] {
        let scratch = Scratch::new();
        scratch.ok(&format!(
            "sample %bif/{network}.bif.gz --observe {evidence} --out r --sampler splash"
        ));
        let row =
            scratch.rows("r/marginals.csv").into_iter().find(|row| row[..2] == state).unwrap();
        assert_close(&[row[2].parse().unwrap()], &[expected], 1e-6);
    }
}

#[test]
#[ignore = "needs HEATBATH_DATA"]
fn uw_cse_grounds_with_its_long_clauses() {
    let info = Scratch::new().ok_json(
        "info %uw-cse/prog.mln --evidence %uw-cse/evidence.db --query %uw-cse/query.db --json",
    );
    assert!(info["variables"] == 68 * 68 && number(&info["clauses"]) > 0.0);
}

#[test]
#[ignore = "needs HEATBATH_DATA"]
fn the_diabetes_figures_come_out() {
    let (scratch, line) = (
        Scratch::new(),
        "fit lasso %diabetes/Diabetes.txt --response Y --batch full --sweeps 16000 --out r --overwrite",
    );
    scratch.ok(line);
    assert_close(
        &[3, 4, 5].map(|index| crate::fit::column(&scratch, index, ["lambda"])[0]),
        &[0.142, 0.276, 0.482],
        0.005,
    );

    scratch.ok(&format!("{line} --lambda 0.237"));
    let (text, rows) = (scratch.read("%diabetes/Diabetes.txt"), scratch.rows("r/parameters.csv"));
    let scaled = |j: usize| {
        let values: Vec<f64> = text
            .lines()
            .skip(1)
            .map(|line| line.split('\t').nth(j).unwrap().parse().unwrap())
            .collect();
        let mean = values.iter().sum::<f64>() / 442.0;
        rows[j][4].parse::<f64>().unwrap()
            * values.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt()
    };
    let expected = [-3.4, -213.6, 524.0, 307.8, -171.2, -2.6, -153.1, 91.7, 521.2, 62.8];
    assert_close(&Vec::from_iter((0..10).map(scaled)), &expected, 4.0);
}
