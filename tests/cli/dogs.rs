use crate::support::*;

#[test]
fn only_the_targets_are_estimated_and_within_their_bound() {
    let scratch = Scratch::new();
    scratch.ok("generate ising --size 150 -o m.hbg");
    scratch.write("targets", "# with weights\r\n0 2\r\n7000-7003\r\n");
    let line = "sample m.hbg --sampler dogs --targets targets --epsilon 0.001 --sweeps 5000";
    scratch.ok(&format!("{line} --threads 1 --out r"));
    assert_eq!(scratch.ok(&format!("{line} --threads 2")), scratch.read("r/marginals.MAR"));
    let summary = scratch.json("r/summary.json");
    assert!(
        number(&summary["bias_bound"]) <= 0.001 && number(&summary["updates_per_draw"]) < 5000.0
    );
    assert_eq!((scratch.rows("r/marginals.csv").len(), &summary["converged"]), (10, &true.into()));

    let found = ones(&parse_marginals(&scratch.read("r/marginals.MAR")));
    let expected = ones(&scratch.marginals("sample m.hbg --sampler chromatic --sweeps 2000"));
    assert_close(&found[7000..7004], &expected[7000..7004], 0.01);
    assert!(found[1].is_nan());
}

#[test]
fn strong_coupling_falls_back_to_full_sweeps() {
    let scratch = Scratch::new();
    scratch.ok("generate ising --size 20 --coupling 0.6 --field 0 -o m.uai");
    let (stdout, stderr) = scratch.both("sample m.uai --sampler dogs --targets 210 --sweeps 50");
    assert!(stderr.contains("no useful bound") && !stdout.contains("NaN"));
    scratch.fails("scan m.uai --targets 210 --epsilon 0.01 --steps 9000", "cannot be reached");
    assert_eq!(scratch.ok_json("info m.uai --json")["influence_under_1"], false);
}

#[test]
fn a_saved_scan_has_the_bound_that_was_printed() {
    let scratch = Scratch::new();
    scratch.ok("generate ising --size 40 -o m.uai");
    let line = "scan m.uai --observe 3=1 --targets 0,5=0.5 --json";
    let first = scratch.ok_json(&format!("{line} --save dogs.txt"));
    let again = scratch.ok_json(&format!("{line} --scan dogs.txt"));
    assert_close(&[number(&again["given"]) / number(&first["dogs"])], &[1.0], 1e-9);
    let bounds = ["uniform", "systematic", "dogs", "iterated_dogs"].map(|key| number(&first[key]));
    assert!(
        bounds.is_sorted_by(|a, b| a >= b)
            && number(&first["chromatic_dogs"]) < number(&first["chromatic"])
    );
    assert!(number(&first["shortest_steps"]) <= 64.0);
}

#[test]
fn bad_targets_and_scans_are_named() {
    let scratch = Scratch::new();
    scratch.write("scan", "0\n1\nx\n");
    for (options, expected) in [
        ("--targets 9", "unknown variable `9`"),
        ("--targets ,,0-Ȁ3,1", "unknown variable"),
        ("--targets 3", "target 3 is observed"),
        ("--targets 0=-1", "must not be negative"),
        ("--scan scan", "scan, line 3: unknown variable `x`"),
    ] {
        scratch.fails(&format!("scan @datasets/sprinkler.uai {options}"), expected);
    }
    scratch.fails(
        "sample @datasets/sprinkler.uai --sampler splash --targets 0",
        "for the DoGS sampler",
    );
}

#[test]
fn the_synchronous_sampler_warns_unless_it_can_split() {
    let scratch = Scratch::new();
    for (edges, is_biased) in [(&[(0, 1), (1, 2)][..], false), (&[(0, 1), (1, 2), (0, 2)], true)] {
        let (_, stderr) = scratch
            .write("m.uai", pairwise(3, edges, "2 1 1 2"))
            .both("sample m.uai --sampler synchronous --sweeps 5000");
        assert_eq!(
            (stderr.contains("biased"), stderr.contains("NOT converged")),
            (is_biased, is_biased)
        );
    }
}

/// With one edge the model is saturated, so the fit must give back the data's frequencies.
#[test]
fn learning_matches_the_frequencies_of_the_data() {
    let scratch = Scratch::new();
    let rows = [("0,0\n", 4), ("0,1\n", 1), ("1,0\n", 2), ("1,1\n", 3)]
        .map(|(row, times)| row.repeat(times))
        .concat();
    scratch.write("m.uai", pairwise(2, &[(0, 1)], "1 1 1 1"));
    for (scan, data) in
        [("dogs", format!("a,b\n{rows}")), ("uniform", rows.replace('0', "-1").replace(',', ";"))]
    {
        scratch.write("d.csv", data).ok(&format!("learn m.uai d.csv -o fit.uai --scan {scan}"));
        assert_close(&ones(&scratch.marginals("sample fit.uai")), &[0.5, 0.4], 0.01);
        assert_close(&ones(&scratch.marginals("sample fit.uai --observe 0=1")), &[1.0, 0.6], 0.015);
    }
    scratch
        .write("d.csv", "0,1\n\n1,0\n1,2")
        .fails("learn m.uai d.csv -o fit.uai", "line 4: column `2`");
}
