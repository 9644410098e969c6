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
