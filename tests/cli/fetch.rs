//! `scripts/fetch-data.sh`, against a folder in place of the network.

#![cfg(target_os = "linux")]

use std::process::Command;

use crate::support::*;

#[test]
#[ignore = "needs curl"]
fn a_download_is_kept_only_if_its_checksum_is_right() {
    let scratch = Scratch::new();
    let abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    scratch
        .write("good", "abc")
        .write("bad", "abd")
        .write("list", format!("# files\nfrom\t.\n{abc}\tx/kept\tgood\n{abc}\tx/bad\n"));
    let mut fetch = Command::new(in_repository("scripts/fetch-data.sh"));
    fetch.args(["--out", "data", "--sources", "list"]).current_dir(scratch.path(""));
    let output = fetch
        .env("HEATBATH_MIRROR", format!("file://{}", scratch.path("").display()))
        .output()
        .unwrap();
    assert!(
        output.status.code() == Some(1)
            && String::from_utf8_lossy(&output.stderr).contains("x/bad")
    );
    assert!(
        scratch.read("data/x/kept") == "abc"
            && std::fs::read_dir(scratch.path("data/x")).unwrap().count() == 1
    );
}
