//! What a command's output may replace, and the format that its name asks for.

use crate::common::{Folder, assert_says};

const LOG: &str = "time,rssi,distance\n2025-06-11 08:00:00,-80,300\n2025-06-11 08:00:10,-82,400\n";

fn imported() -> Folder {
    let folder = Folder::with_ready_plans();
    folder.write("log.csv", LOG);
    folder.ok("import log.csv --plan survey.toml -o trip");
    folder
}

#[test]
fn no_output_replaces_what_a_recording_was_made_from() {
    let folder = imported();
    folder.write("renamed.txt", LOG);
    folder.write("log.csv", format!("{LOG}2025-06-11 08:00:20,-85,500\n"));
    for name in ["log.csv", "renamed.txt", "survey.toml", "bench.toml"] {
        let before = folder.read(name);
        for command in ["export trip --format csv", "report trip", "replay trip"] {
            assert_says(
                &folder.fails(&format!("{command} -o {name}")),
                &[name, "is left as it is"],
            );
        }
        assert_eq!(folder.read(name), before);
    }
}

#[test]
fn nor_a_file_that_another_plan_names() {
    let folder = Folder::with_ready_plans();
    folder.ok("run demo.toml --sim -o day");
    folder.write(
        "other.tsv",
        folder.read("demo-tide.tsv").replacen('\n', "\n\n", 1),
    );
    folder.write(
        "other.toml",
        folder
            .read("demo.toml")
            .replace("demo-tide.tsv", "other.tsv"),
    );
    assert_says(
        &folder.fails("export day --plan other.toml --format csv -o other.tsv"),
        &["as an input"],
    );
    #[cfg(unix)]
    assert_says(
        &folder.fails("emulate bench.toml -o demo.toml"),
        &["demo.toml exists"],
    );
}

#[test]
fn an_earlier_export_is_replaced_even_under_the_logs_name() {
    let folder = imported();
    std::fs::create_dir(folder.path("results")).unwrap();
    folder.ok("export trip --table events -o results/log.csv");
    folder.ok("export trip -o results/log.csv");
    assert_eq!(folder.read("results/log.csv"), folder.ok("export trip"));
    assert_eq!(
        std::fs::read_dir(folder.path("results")).unwrap().count(),
        1
    );
    #[cfg(unix)]
    assert_eq!(
        folder.ok("export trip -o /dev/stdout"),
        folder.ok("export trip")
    );
}

#[test]
fn the_name_chooses_the_format_or_is_refused() {
    let folder = imported();
    folder.ok("export trip -o a.json");
    assert_eq!(
        folder.read("a.json"),
        folder.ok("export trip --format json")
    );
    folder.ok("export trip --format csv -o b.json");
    assert!(folder.read("b.json").starts_with("time,"));
    let before = folder.files();
    assert_says(
        &folder.exits(2, "report trip -o a.pdf").1,
        &["a.pdf", "writes HTML", "print the page to PDF"],
    );
    assert_says(
        &folder.exits(2, "export trip -o a.xlsx").1,
        &["a.xlsx", ".csv"],
    );
    assert_says(
        &folder.exits(2, "replay trip -o a.png").1,
        &["a.png", ".svg"],
    );
    assert_eq!(folder.files(), before);
}
