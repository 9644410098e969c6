use crate::support::*;

#[test]
fn auto_chooses_by_structure_and_says_why() {
    let scratch = Scratch::new();
    for (model, sampler, reason) in [
        ("ising --size 12 --coupling 2", "exact", "junction trees fit"),
        ("ising --size 150", "chromatic", "weak"),
        ("ising --size 40 --coupling 0.3 --field 0", "chromatic", "agreed in a pilot"),
        ("citations --size 108", "splash", "disagreed in a pilot"),
    ] {
        scratch.ok(&format!("generate {model} -o m.hbg"));
        let summary = scratch.summary("m.hbg --sweeps 5 --chains 2 --treewidth 13");
        assert!(summary["sampler"].as_str().unwrap().starts_with(sampler), "{model}: {summary}");
        assert!(summary["choice"].as_str().unwrap().contains(reason));
    }
}

#[test]
fn stuck_chains_are_not_called_converged() {
    let scratch = Scratch::new();
    scratch.ok("generate ising --size 6 --coupling 2 --field 0 -o cold.uai");
    scratch.ok("generate ising --size 100 -o warm.uai");
    scratch.write("equal.uai", pairwise(2, &[(0, 1)], "1 0 0 1"));
    for (model, chains, converged) in [
        ("cold", 8, Some(false)),
        ("equal", 8, Some(false)),
        ("warm", 4, Some(true)),
        ("warm", 1, Some(true)),
    ] {
        let summary = scratch
            .summary(&format!("{model}.uai --sampler chromatic --sweeps 400 --chains {chains}"));
        assert_eq!(summary["converged"].as_bool(), converged, "{summary}");
        assert_eq!(number(&summary["max_rhat"]) < 1.05, converged == Some(true));
    }
    assert_ne!(
        scratch.summary("cold.uai --sampler chromatic --sweeps 400 --chains 1")["converged"],
        true
    );
}

#[test]
fn mcse_sets_how_long_the_run_is() {
    let scratch = Scratch::new();
    scratch.ok("generate ising --size 60 -o m.uai");
    let [loose, tight] = [0.01, 0.0003]
        .map(|error| scratch.summary(&format!("m.uai --sampler chromatic --mcse {error}")));
    assert!(
        number(&tight["max_mcse"]) <= 0.0003 && number(&tight["sweeps"]) > number(&loose["sweeps"])
    );
}

#[test]
fn names_stay_text_in_the_report_and_the_csv() {
    let scratch = Scratch::new();
    scratch
        .write("m.alchemy", "variables:\n<script>x\n=1+1\nfactors:\n<script>x / =1+1 // 1 0 0 1\n");
    scratch.summary("m.alchemy --sampler chromatic --sweeps 100");
    let page = scratch.read("r/report.html");
    assert!(page.contains("&lt;script&gt;x") && !page.contains("<script") && page.contains("<svg"));
    assert_eq!(scratch.rows("r/marginals.csv")[2][0], "'=1+1");
}

#[test]
fn saved_draws_are_a_numpy_array_with_the_right_means() {
    let scratch = Scratch::new();
    for sampler in ["auto", "chromatic"] {
        scratch.summary(&format!(
                "@datasets/sprinkler.uai --sampler {sampler} --sweeps 30001 --chains 2 --save-draws --thin 3"
            ),
        );
        let bytes = scratch.bytes("r/draws.npy");
        assert!(
            String::from_utf8_lossy(&bytes[..128])
                .contains("'<u1', 'fortran_order': False, 'shape': (10000, 2, 4)")
        );
        let mean = |v: usize| {
            bytes[128 + v..].iter().step_by(4).map(|&state| f64::from(state)).sum::<f64>()
                / 20_000.0
        };
        assert_close(&[0, 1, 2, 3].map(mean), &sprinkler_posterior(), 0.025);
    }
}
