use std::process::Stdio;

use crate::support::*;

const SAMPLERS: [&str; 6] = ["auto", "chromatic", "splash", "dogs", "sequential", "random"];

#[test]
fn marginals_match_enumeration_and_the_evidence_beside_the_model_is_announced() {
    for sampler in SAMPLERS {
        let line = format!("sample @datasets/sprinkler.uai --sampler {sampler} --sweeps 200000");
        let (stdout, stderr) = Scratch::new().both(&line);
        assert_close(&ones(&parse_marginals(&stdout)), &sprinkler_posterior(), 0.008);
        assert!(stderr.contains("sprinkler.uai.evid"));
    }
}

#[test]
fn a_result_folder_has_the_documented_files_and_keys() {
    let scratch = Scratch::new();
    scratch.ok("generate potts --size 6 --states 3 -o m.uai");
    scratch.ok("sample m.uai --sampler chromatic --sweeps 9000 --burn-in 50 --chains 3 --observe 0=2 --out r");
    let summary = scratch.json("r/summary.json");
    let keys = "version seed variables factors colors sampler kernel threads sweeps updates \
        setup_seconds sampling_seconds updates_per_second chains between_chain_variance exact \
        converged max_rhat min_ess";
    assert!(keys.split(' ').all(|key| summary.get(key).is_some()));
    assert_eq!(summary["updates"], 35 * 9050 * 3);
    assert!(number(&summary["between_chain_variance"]) > 0.0);

    assert!(
        scratch
            .read("r/marginals.csv")
            .starts_with("variable,state,probability,mcse\n0,0,0.0,0.0\n")
    );
    assert_eq!(scratch.rows("r/marginals.csv").len(), 36 * 3);
    assert_eq!(parse_marginals(&scratch.read("r/marginals.MAR"))[0], [0.0, 0.0, 1.0]);
    let trace = scratch.rows("r/trace.csv");
    let last = trace.last().unwrap();
    assert!(trace.len() < 9000 && last[..2] == ["2", "9050"]);
    assert_eq!(last[3].parse::<f64>().unwrap(), number(&summary["chains"][2]["final_log_weight"]));
}

#[test]
fn one_seed_gives_the_same_bytes_on_any_thread_count() {
    let scratch = Scratch::new();
    scratch.ok("generate denoise --size 120 -o m.hbg");
    for chains in [1, 3] {
        let run = |threads, seed| {
            scratch.ok(&format!("sample m.hbg --sampler chromatic --sweeps 70 --chains {chains} --threads {threads} --seed {seed}"))
        };
        let single = run(1, 5);
        assert!(single == run(2, 5) && single == run(32, 5) && single != run(1, 6));
    }
}

#[test]
fn odd_models_simply_work() {
    let cases: [(&str, &str, &[f64]); 6] = [
        (
            "MARKOV 2 2 2 3 1 0 2 0 1 1 1 2 1e300 1e-300 4 1e-300 1e-300 1e300 1e300 2 1 3",
            "",
            &[0.5, 0.5, 0.25, 0.75],
        ),
        ("MARKOV 1 2 1 1 0 2 1e-400 3e-400", "", &[0.25, 0.75]),
        ("MARKOV 2 4 1 0", "", &[0.25, 0.25, 0.25, 0.25, 1.0]),
        ("MARKOV 1 2 2 0 1 0 1 7.5 2 1 4", "", &[0.2, 0.8]),
        ("MARKOV 2 2 2 1 2 0 1 4 1 2 3 4", "--observe 0=1 --observe 1=0", &[0.0, 1.0, 1.0, 0.0]),
        ("MARKOV 0 0", "", &[]),
    ];
    for (model, options, expected) in cases {
        for sampler in SAMPLERS {
            let line =
                format!("sample m.uai --sampler {sampler} --threads 8 --sweeps 20000 {options}");
            assert_close(
                &Scratch::new().write("m.uai", model).marginals(&line).concat(),
                expected,
                0.015,
            );
        }
    }
}

#[test]
fn a_large_star_and_a_million_pairs_work() {
    let scratch = Scratch::new();
    let spokes: Vec<_> = (1..=100_000).map(|leaf| (0, leaf)).collect();
    scratch.write("star.uai", pairwise(100_001, &spokes, "1 1 1 1.5"));
    let pairs: Vec<_> = (0..1_000_000).map(|pair| (2 * pair, 2 * pair + 1)).collect();
    scratch.write("pairs.uai", pairwise(2_000_000, &pairs, "1 1 1 2"));
    for sampler in &SAMPLERS[..4] {
        let star = scratch.marginals(&format!("sample star.uai --sampler {sampler} --sweeps 5"));
        assert_close(&[star[0][1], star[77_777][1]], &[1.0, 0.6], 1e-6);
        let line =
            format!("sample pairs.uai --sampler {sampler} --sweeps 1 --burn-in 3 --chains 1");
        assert_close(&[ones(&scratch.marginals(&line)).iter().sum::<f64>() / 2e6], &[0.6], 0.002);
    }
}

#[test]
fn a_run_stops_by_itself_or_at_its_time_limit() {
    let scratch = Scratch::new();
    scratch.ok("generate ising --size 20 -o m.hbg");
    scratch.ok("sample m.hbg --sampler chromatic --out open");
    assert!(number(&scratch.json("open/summary.json")["max_mcse"]) <= 0.005);
    scratch.ok("sample m.hbg --sampler chromatic --time 0.2 --sweeps 1000000000000 --out timed");
    assert!((1.0..1e12).contains(&number(&scratch.json("timed/summary.json")["sweeps"])));
}

#[test]
fn a_closed_pipe_is_quiet() {
    let scratch = Scratch::new();
    scratch.ok("generate ising --size 150 -o m.hbg");
    let mut command = scratch.command("sample m.hbg --sweeps 5");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    drop(child.stdout.take());
    assert!(child.wait().unwrap().success());
}

#[test]
fn denoising_cleans_the_sunset_and_its_saved_picture() {
    let scratch = Scratch::new();
    let pixels = |name: &str| {
        let mut reader =
            png::Decoder::new(std::io::Cursor::new(scratch.bytes(name))).read_info().unwrap();
        let mut pixels = vec![0; 200 * 200];
        reader.next_frame(&mut pixels).unwrap();
        pixels
    };
    let roughness =
        |name| pixels(name).windows(2).map(|w| f64::from(w[0].abs_diff(w[1]))).sum::<f64>();
    let (_, stderr) = scratch.both("denoise -o clean.png --noisy noisy.png --sweeps 200");
    let wrong = stderr.split("before, ").nth(1).unwrap().split('%').next().unwrap();
    assert!(wrong.parse::<f64>().unwrap() < 5.0);
    scratch.ok("denoise noisy.png -o again.png --sweeps 200");
    assert!(roughness("clean.png").max(roughness("again.png")) < roughness("noisy.png") / 10.0);
}

#[test]
fn score_is_the_mean_hellinger_distance_over_unobserved_variables() {
    let scratch = Scratch::new();
    scratch
        .write("a.MAR", "MAR 2 2 1 0 2 0.5 0.5")
        .write("b.MAR", "MAR\n2 2 0 1 2 0.5 0.5\n")
        .write("e", "1 1 0");
    assert_close(
        &[number(&scratch.ok_json("score a.MAR b.MAR --json")["mean_hellinger"])],
        &[0.5],
        1e-12,
    );
    assert!(
        scratch
            .ok("score a.MAR b.MAR --evidence e")
            .starts_with("mean hellinger          1.000000")
    );
    scratch.write("c.MAR", "MAR 1 2 1 0").fails("score c.MAR b.MAR", "the reference has 2");
}
