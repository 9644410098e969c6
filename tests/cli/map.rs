//! `heatbath map`, `denoise --map`, and `score` for `.MAP` files.

use std::fs;

use serde_json::Value;

use crate::support::*;

fn search(scratch: &Scratch, options: &str) -> Value {
    scratch.ok(&format!("map {options} --out r --overwrite"));
    scratch.json("r/summary.json")
}

/// Numbers under `bound` that are as good as random.
fn numbers(bound: u64) -> impl FnMut() -> u64 {
    let mut state = 1u64;
    move || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) % bound
    }
}

/// A random graph of this many nodes in G-set's form. It is too dense for any junction tree.
fn random_graph(nodes: u64) -> String {
    let mut node = numbers(nodes);
    let edges =
        String::from_iter((0..6 * nodes).map(|_| format!("{} {} 1\n", node() + 1, node() + 1)));
    format!("{nodes} {}\n{edges}", 6 * nodes)
}

/// The log-weight of the state in a folder, by `score`.
fn scored(scratch: &Scratch, folder: &str, model: &str) -> f64 {
    let line = format!("score {folder}/state.MAP {folder}/state.MAP --model {model} --json");
    number(&scratch.ok_json(&line)["log_weight"])
}

#[test]
fn a_small_network_has_a_proved_best_state_by_number_and_by_name() {
    let scratch = Scratch::new();
    let model = heatbath::Model::read(in_repository("datasets/sprinkler.uai")).unwrap();
    let states = (0..8).map(|bits| vec![bits >> 2, bits >> 1 & 1, bits & 1, 1]);
    let weighed = states.map(|state| (model.log_weight(&state).unwrap(), state));
    let (log_weight, best) = weighed.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
    let expected = format!("MAP\n4 {} {} {} 1\n", best[0], best[1], best[2]);
    assert_eq!(scratch.ok("map @datasets/sprinkler.uai"), expected);
    let summary = search(&scratch, "@datasets/sprinkler.uai");
    assert!(summary["optimal"] == true && summary["best_log_weight"] == log_weight);
    assert_eq!(scratch.read("r/state.MAP"), expected);

    search(&scratch, "@datasets/lawn.bif --observe grass=wet");
    assert!(scratch.rows("r/state.csv").contains(&vec!["grass".into(), "wet".into()]));
    assert!(scratch.read("r/state.csv").starts_with("variable,state\n"));
}

#[test]
fn a_search_is_not_called_optimal_and_gives_the_same_state_on_any_threads() {
    let scratch = Scratch::new();
    scratch.write("m.gset", random_graph(300));
    let summary = search(&scratch, "m.gset --sweeps 1500 --threads 1");
    let cut = number(&summary["best_log_weight"]);
    assert!(summary["optimal"] == false && cut == scored(&scratch, "r", "m.gset"));
    // A random graph of mean degree 12 has a greatest cut of about 0.71 of its edges.
    assert!(cut > 0.7 * 1800.0, "{cut}");
    assert!(number(&summary["seconds_to_best"]) <= number(&summary["seconds"]));
    assert_eq!(scratch.ok("map m.gset --sweeps 1500 --threads 2"), scratch.read("r/state.MAP"));

    let trace =
        Vec::from_iter(scratch.rows("r/trace.csv").iter().map(|row| row[3].parse().unwrap()));
    assert!(trace.is_sorted_by(|a: &f64, b| a < b) && trace.last() == Some(&cut));
    assert!(scratch.read("r/report.html").contains("Best log-weight against time"));
    assert!(number(&search(&scratch, "m.gset")["best_log_weight"]) >= cut);
}

#[test]
fn a_planted_formula_is_satisfied_and_that_is_optimal() {
    let (scratch, mut variable, mut signs) = (Scratch::new(), numbers(300), numbers(7 * 11 * 13));
    let mut text = "p cnf 300 1100\n".to_owned();
    for _ in 0..1100 {
        // Some literal holds where the odd variables are true.
        let holds = 1 + signs() % 7;
        for place in 0..3 {
            let own = variable() + 1;
            let is_positive = (own % 2 == 1) == (holds >> place & 1 == 1);
            text += &format!("{}{own} ", if is_positive { "" } else { "-" });
        }
        text += "0\n";
    }
    let summary = search(scratch.write("m.cnf", text), "m.cnf");
    assert!(summary["optimal"] == true && summary["best_log_weight"] == 0.0, "{summary}");
    assert!(number(&summary["sweeps"]) > 0.0);
}

/// Each soft clause would gain far more than the scale of the others by breaking a hard one.
#[test]
fn no_soft_weight_outbids_a_zero() {
    let (scratch, mut variable) = (Scratch::new(), numbers(200));
    let mut text = String::new();
    for _ in 0..1500 {
        text += &format!("h -{} -{} 0\n", variable() + 1, variable() + 1);
    }
    for own in 1..=200 {
        text += &format!("{} {own} 0\n", if own % 20 == 0 { 1e9 } else { 1.0 });
    }
    let summary = search(scratch.write("m.wcnf", text), "m.wcnf --sweeps 300");
    assert_eq!(summary["violated_factors"], 0);
    assert_eq!(number(&summary["best_log_weight"]), scored(&scratch, "r", "m.wcnf"));
}

/// More pigeons than holes.
fn pigeons(holes: usize) -> String {
    let mut factors = Vec::new();
    let apart = (0..holes * holes).map(|entry| if entry % (holes + 1) == 0 { "0" } else { "1" });
    let apart = Vec::from_iter(apart).join(" ");
    for pigeon in 0..=holes {
        factors.extend((0..pigeon).map(|other| (vec![other, pigeon], apart.clone())));
    }
    uai(&vec![holes; holes + 1], &factors)
}

#[test]
fn a_model_with_no_possible_state_is_refused_if_that_is_proved_and_flagged_if_not() {
    let scratch = Scratch::new();
    scratch.write("few.uai", pigeons(4)).write("many.uai", pigeons(16));
    scratch.fails("map few.uai", "unsatisfiable");
    let summary = search(&scratch, "many.uai --sweeps 300 --time 3");
    assert!(summary["best_log_weight"].is_null() && summary["optimal"] == false);
    assert_eq!(summary["violated_factors"], 1);
    assert!(summary["verdict"].as_str().unwrap().starts_with("NO state"));
}

#[test]
#[cfg(unix)]
fn a_checkpoint_and_a_signal_each_leave_the_best_state_so_far() {
    let scratch = Scratch::new();
    scratch.write("m.gset", random_graph(2000));
    let line = "map m.gset --time 1000 --checkpoint-every 0.2 --out r";
    let mut job = scratch.command(line).stderr(std::process::Stdio::null()).spawn().unwrap();
    wait_until(|| {
        let is_saved = scratch.path("r/checkpoint.hbc").exists();
        is_saved && scored(&scratch, "r", "m.gset") > 8000.0
    });
    assert!(!scratch.path("r/summary.json").exists());
    send(&job, libc::SIGTERM);
    assert_eq!(job.wait().unwrap().code(), Some(75));
    let stopped = scratch.json("r/summary.json");
    assert_eq!(stopped["interrupted"], true);
    assert_eq!(number(&stopped["best_log_weight"]), scored(&scratch, "r", "m.gset"));

    let sweeps = number(&stopped["sweeps"]) + 50.0;
    let (_, said) = scratch.both(&format!("map m.gset --sweeps {sweeps} --resume --out r"));
    let resumed = scratch.json("r/summary.json");
    assert!(said.contains("resuming") && resumed["interrupted"] == false);
    assert!(number(&resumed["best_log_weight"]) >= number(&stopped["best_log_weight"]));
    scratch.fails("sample m.gset --resume --out r", "made with `heatbath map`");
}

#[test]
fn a_stored_checkpoint_of_a_search_resumes() {
    let scratch = Scratch::new();
    scratch.write("m.gset", random_graph(100));
    fs::create_dir(scratch.path("r")).unwrap();
    scratch.write("r/checkpoint.hbc", scratch.bytes("@tests/fixtures/map-v4.hbc"));
    let (_, said) = scratch.both("map m.gset --sweeps 1000 --resume --out r");
    assert!(said.contains("resuming at sweep 300"), "{said}");
    let resumed = scratch.json("r/summary.json");
    assert_eq!(resumed["best_log_weight"], search(&scratch, "m.gset")["best_log_weight"]);
}

#[test]
fn merge_keeps_the_best_of_several_searches_and_no_folder_mixes_two_kinds_of_run() {
    let scratch = Scratch::new();
    scratch.write("m.gset", random_graph(2000)).write("other.gset", random_graph(50));
    let cut_of = |rank: usize| {
        scratch.ok(&format!("map m.gset --sweeps 40 --rank {rank} --out job"));
        scored(&scratch, &format!("job/rank-{rank}"), "m.gset")
    };
    let cuts = [0, 1, 2].map(cut_of);
    scratch.ok("merge job --out all");
    assert!(cuts[0] != cuts[1] || cuts[1] != cuts[2]);
    assert_eq!(scored(&scratch, "all", "m.gset"), cuts.into_iter().fold(0.0, f64::max));
    assert_eq!(scratch.rows("all/state.csv").len(), 2000);

    scratch.write("state.csv", "mine").write("partition.PR", "mine");
    scratch.ok("sample m.gset --sampler chromatic --sweeps 5 --out .");
    assert_eq!(scratch.read("state.csv") + &scratch.read("partition.PR"), "minemine");

    search(&scratch, "other.gset --sweeps 40");
    scratch.fails("merge job r --out mixed", "different model");
    scratch.summary("m.gset --sampler chromatic --sweeps 5");
    assert!(!scratch.path("r/state.MAP").exists());
    scratch.fails("merge job r --out mixed", "merged only with their like");
    search(&scratch, "other.gset --sweeps 40");
    assert!(!scratch.path("r/marginals.MAR").exists());
}

#[test]
fn score_compares_states_and_finds_the_model_beside_the_reference() {
    let scratch = Scratch::new();
    scratch.write("m.uai", pairwise(3, &[(0, 1), (1, 2)], "4 1 0 2"));
    scratch.write("m.uai.MAP", "MPE\r\n1\r\n3 1 1 1\r\n").write("mine.MAP", "MAP 3 0 0 1");
    let score = scratch.ok_json("score mine.MAP m.uai.MAP --json");
    assert!(score["differing_variables"] == 2 && number(&score["gain"]).abs() < 1e-12, "{score}");
    assert!(scratch.ok_json("score m.uai.MAP mine.MAP --json")["gain"].is_null());

    scratch.write("zero.MAP", "MAP 3 1 0 0").write("short.MAP", "MAP 2 0 0");
    assert!(scratch.ok_json("score zero.MAP m.uai.MAP --json")["log_weight"].is_null());
    scratch.fails("score short.MAP m.uai.MAP", "it has 2 variables");
    scratch.write("high.MAP", "MAP 3 0 2 0").fails("score high.MAP m.uai.MAP", "out of range");
    scratch.write("m.uai.evid", "1 0 1").fails("score mine.MAP m.uai.MAP", "observed state");
}

#[test]
fn denoise_writes_the_most_probable_picture() {
    let scratch = Scratch::new();
    let (_, said) = scratch.both("denoise --map --sweeps 150 -o best.png");
    let after = said.split("wrong before, ").nth(1).unwrap().split('%').next().unwrap();
    assert!(after.parse::<f64>().unwrap() < 12.0 && said.contains("log-weight"), "{said}");
    assert!(scratch.bytes("best.png").starts_with(b"\x89PNG"));
    assert_eq!(scratch.output("denoise --map --sampler splash -o x.png").status.code(), Some(2));
}

#[test]
#[ignore = "needs HEATBATH_DATA"]
fn the_competitions_states_and_the_best_known_cuts_are_reached() {
    let scratch = Scratch::new();
    for name in ["Grids_21", "Grids_26", "ProteinFolding_11", "Segmentation_12", "wcsp_15"] {
        search(&scratch, &format!("%uai-map/{name}.uai --sweeps 3000"));
        let score = scratch.ok_json(&format!("score r/state.MAP %uai-map/{name}.uai.MAP --json"));
        assert!(number(&score["gain"]) > -1e-6, "{name}: {score}");
    }
    for (name, cut) in [("G1", 11_624.0), ("G11", 564.0), ("G32", 1410.0)] {
        let summary = search(&scratch, &format!("%gset/{name}.txt --format gset --sweeps 4000"));
        assert!(
            summary["best_log_weight"] == cut && summary["optimal"] == (name == "G11"),
            "{summary}"
        );
    }
}
