//! The benchmarks still run, and their own checks hold: no record is lost, and pandas has the same
//! scores.
#![cfg(target_os = "linux")]

use std::process::Command;

#[test]
#[ignore = "needs GNU time, pandas and utide, and the programs that `cargo test --workspace` builds"]
fn each_benchmark_runs_to_its_end() {
    let output = Command::new(env!("CARGO_BIN_EXE_tidelab-bench"))
        .arg("--brief")
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{printed}{said}");
    for line in [
        "on 10 ports, none of them lost",
        "frames received",
        "utide's `solve`",
        "scores agree",
        "from 4 agents",
    ] {
        assert!(printed.contains(line), "{line:?} is not in:\n{printed}");
    }
}
