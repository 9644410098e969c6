use std::io::Write;

use flate2::write::GzEncoder;

use crate::support::*;

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The same text as people and their tools save it.
pub fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.replace('\n', "\r").into(),
        format!("\n\n{}", text.replace('\n', " \n\n")).into(),
        gzip(text.as_bytes()),
    ]
}

#[test]
fn a_uai_file_reads_the_same_however_it_was_saved() {
    let scratch = Scratch::new();
    let clean = scratch.read("@datasets/sprinkler.uai");
    let expected = scratch.write("m.uai", &clean).ok("sample m.uai --sweeps 50");
    let spelled = [clean.to_lowercase(), clean.replace(' ', "\t"), format!("# A comment\n{clean}")];
    for bytes in as_saved(&clean).into_iter().chain(spelled.map(Vec::from)) {
        assert_eq!(scratch.write("M.UAI", bytes).ok("sample M.UAI --sweeps 50"), expected);
    }
    scratch.write("cut.uai.gz", &gzip(clean.as_bytes())[..60]).fails("info cut.uai.gz", "damaged");
}

#[test]
fn both_evidence_forms_agree() {
    let scratch = Scratch::new();
    let run = |evidence| {
        scratch.write("e", evidence).ok("sample @datasets/sprinkler.uai --evidence e --sweeps 50")
    };
    assert_eq!(run("2 3 1 0 0"), run("1\n2 3 1 0 0\n"));
    assert!(run("0") == run("1\n0") && run("0") == run("") && run("0") != run("1 3 1"));
}

#[test]
fn conversion_keeps_the_model_and_its_evidence() {
    let scratch = Scratch::new();
    let sample = |name: &str| scratch.marginals(&format!("sample {name} --sweeps 500")).concat();
    let mut source = "@datasets/sprinkler.uai";
    let expected = sample(source);
    for name in ["a.hbg", "b.uai.gz", "c.hbg.gz", "d.uai"] {
        scratch.ok(&format!("convert {source} {name}"));
        assert_close(&sample(name), &expected, 1e-6);
        source = name;
    }
    assert_close(&sample("@tests/fixtures/sprinkler-v1.hbg"), &expected, 1e-6);
}

#[test]
fn info_describes_a_generated_model() {
    let scratch = Scratch::new();
    scratch.ok("generate ising --size 5 --torus --coupling -0.2 --field 0 -o m.hbg");
    let info = scratch.ok_json("info m.hbg --json");
    for (key, value) in [("variables", 25), ("factors", 75), ("edges", 50), ("max_degree", 4)] {
        assert_eq!(info[key], value);
    }
    assert!(info["stored_coloring"] == true && number(&info["colors"]) >= 3.0);
}
