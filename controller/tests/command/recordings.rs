//! Recordings as files: never overwritten, versioned, and refused clearly when they are none.

use std::fs;
use std::io::Read;
use std::process::Stdio;

use crate::common::{BENCH, Folder, assert_says};

const READERS: [&str; 4] = ["replay", "compare", "export", "resume"];

fn recorded() -> Folder {
    let folder = Folder::with("plan.toml", BENCH);
    folder.ok("run plan.toml --sim -o run.tidelab");
    folder
}

#[test]
fn a_file_that_is_no_recording_gets_the_cause_and_the_fix() {
    let folder = recorded();
    folder.write("empty", "");
    folder.write(
        "cut",
        &fs::read(folder.path("run.tidelab")).unwrap()[..9000],
    );
    rusqlite::Connection::open(folder.path("other.db"))
        .unwrap()
        .execute("CREATE TABLE t (x)", [])
        .unwrap();
    let before = folder.files();
    for command in READERS {
        for name in ["plan.toml", "empty", "other.db", "."] {
            let said = folder.fails(&format!("{command} {name}"));
            assert_says(
                &said,
                &[
                    &format!("{name} is not a tidelab recording"),
                    "tidelab import",
                ],
            );
        }
        assert_says(
            &folder.fails(&format!("{command} gone")),
            &["there is no file gone"],
        );
        assert_says(
            &folder.fails(&format!("{command} cut")),
            &["cut is damaged or cut short", "copy it again"],
        );
    }
    assert_eq!(folder.files(), before);
}

#[test]
fn a_newer_recording_is_refused_and_left_alone() {
    let folder = recorded();
    rusqlite::Connection::open(folder.path("run.tidelab"))
        .unwrap()
        .pragma_update(None, "user_version", 99)
        .unwrap();
    let before = fs::read(folder.path("run.tidelab")).unwrap();
    for command in READERS {
        assert_says(
            &folder.fails(&format!("{command} run.tidelab")),
            &["version 99", "update tidelab"],
        );
    }
    assert_eq!(fs::read(folder.path("run.tidelab")).unwrap(), before);
}

#[test]
fn nothing_overwrites_a_recording() {
    let folder = recorded();
    folder.write("log.csv", "rssi\n-80\n");
    folder.ok("import log.csv -o log.tidelab");
    let before = fs::read(folder.path("run.tidelab")).unwrap();
    let mut commands = vec![
        "demo",
        "run plan.toml --sim",
        "run plan.toml",
        "import log.csv",
        "export run.tidelab",
        "export log.tidelab",
    ];
    commands.extend(cfg!(unix).then_some("emulate plan.toml"));
    for command in commands {
        assert_says(
            &folder.fails(&format!("{command} -o run.tidelab")),
            &["run.tidelab exists"],
        );
    }
    assert_eq!(fs::read(folder.path("run.tidelab")).unwrap(), before);
}

#[test]
fn a_name_that_means_something_to_sqlite_is_a_plain_file() {
    let folder = Folder::with("plan.toml", BENCH);
    for name in ["file:x?mode=memory", ":memory:"]
        .into_iter()
        .filter(|_| cfg!(unix))
        .chain(["a#b%20c"])
    {
        folder.ok(&format!("run plan.toml --sim -o {name}"));
        assert_eq!(folder.packets(name), 40);
    }
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let folder = Folder::with_ready_plans();
    let mut command =
        folder.command("tide predict --file demo-tide.tsv --from 2000-01-01 --to 2100-01-01");
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 100])
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr.len()), (Some(0), 0));
}
