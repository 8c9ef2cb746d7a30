//! The manual, the man page and the completions say what the program does.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use clap::Parser;
use tidelab::commands::CommandLine;
use tidelab_agent::flash::settings;

use crate::common::{Folder, assert_says};

fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let docs = fs::read_dir(root.join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let pages = docs.chain(["README.md", "CONTRIBUTING.md"].map(|name| root.join(name)));
    pages
        .filter(|path| path.extension().is_some_and(|it| it == "md"))
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

/// Returns the contents of a page's code blocks in one language.
pub fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// Each call of tidelab in a page's shell blocks, without its remark and redirection.
pub fn calls(page: &str) -> Vec<&str> {
    let lines = blocks(page, "sh")
        .flat_map(str::lines)
        .flat_map(|line| line.split(" #").next().unwrap().split("&&"));
    lines
        .filter_map(|call| {
            Some(
                call.trim()
                    .strip_prefix("tidelab ")?
                    .split(" >")
                    .next()?
                    .trim(),
            )
        })
        .collect()
}

#[test]
fn each_command_in_the_manual_is_a_valid_call() {
    let mut count = 0;
    for (path, page) in pages() {
        for call in calls(&page) {
            let parsed =
                CommandLine::try_parse_from(["tidelab"].into_iter().chain(call.split_whitespace()));
            parsed.unwrap_or_else(|error| panic!("{}: {call}\n{error}", path.display()));
            count += 1;
        }
    }
    assert!(count > 30, "{count}");
}

#[test]
#[cfg(unix)]
fn the_readmes_commands_run_as_they_are_written() {
    let (_, readme) = pages()
        .into_iter()
        .find(|(path, _)| path.ends_with("README.md"))
        .unwrap();
    let radios = readme
        .split("`tidelab emulate --radios ")
        .nth(1)
        .unwrap()
        .split('`')
        .next()
        .unwrap();
    let (folder, _emulators, ports) = crate::makes::desk(radios);
    folder.write(
        "log.csv",
        "time,rssi\n2025-06-11T10:00:00Z,-71\n2025-06-11T10:00:05Z,-74\n",
    );
    // Left to themselves, these two would take up any real radio on this machine.
    let named: String = ports.iter().map(|port| format!(" --port {port}")).collect();
    let kept = |call: &str| {
        if call.starts_with("devices") || call.starts_with("init") {
            &named[..]
        } else {
            ""
        }
    };
    let by_cargo = blocks(&readme, "sh")
        .flat_map(str::lines)
        .filter_map(|it| it.strip_prefix("cargo run --release -- "));
    let all = by_cargo
        .map(|call| call.split('#').next().unwrap().trim())
        .chain(calls(&readme));
    let follow = |call: &str| {
        if !call.starts_with("run ") {
            return folder.ok(&format!("{call}{}", kept(call)));
        }
        // Its plan takes ten minutes.
        let run = folder.start(call, "run.log");
        crate::common::wait_until("packets come", || folder.packets("bench.tidelab") >= 6);
        run.signal(nix::sys::signal::Signal::SIGINT);
        run.exits(0)
    };
    let said: String = all.map(follow).collect();
    assert_says(&said, &["SIMULATED", "wio-e5", "two-ray", "trip.tidelab"]);
    assert_says(&folder.read("bench.html"), &["<svg", "SIMULATED"]);
    assert!(
        crate::common::rows(&folder.read("bench.csv"))
            .iter()
            .filter(|row| row["received"] == "true")
            .count()
            >= 4
    );
}

/// What a part of a plan leaves out, and so takes from here.
const SURROUNDINGS: &str = "
region = 'none'
site = { tide = 'noaa/9414290' }
radio = { kind = 'ieee802154', frequency = '2405 MHz', power = '0 dBm' }
nodes.pier = { position = [41.1850, -8.7049], height = '4 m' }
nodes.buoy = { position = [41.1851, -8.7049], height = '1 m' }
nodes.boat = { position = [41.1852, -8.7049], height = '1 m', gps = 'gpsd' }
nodes.a = { position = [41.1853, -8.7049], height = '1 m' }
nodes.e = { position = [41.1854, -8.7049], height = '1 m' }
";
const STEP: &str = "[[steps]]\nmode = 'ping'\nfrom = 'pier'\nevery = '5 s'\n";

#[test]
fn each_plan_in_the_manual_passes_its_check() {
    let mut count = 0;
    for (path, page) in pages() {
        for part in blocks(&page, "toml") {
            let folder = Folder::new();
            if part.starts_with("[flashers]") {
                folder.write(settings::FILE, part);
                assert!(
                    settings::flasher(&folder.path("."), "rak4631")
                        .unwrap()
                        .is_some()
                );
                continue;
            }
            let plan = match part.lines().next().unwrap() {
                "[[steps]]" if part.contains("mode =") => SURROUNDINGS.to_owned() + part,
                "[[steps]]" => SURROUNDINGS.to_owned() + &part.replacen("[[steps]]\n", STEP, 1),
                first if first.starts_with("[steps.") => [SURROUNDINGS, STEP, part].concat(),
                _ if part.contains("[radio]") => part.into(),
                _ => format!(
                    "region = 'none'\nradio = {{ frequency = '868 MHz', power = '14 dBm' }}\n{part}"
                ),
            };
            let name = path
                .with_extension("toml")
                .file_name()
                .unwrap()
                .display()
                .to_string();
            folder.write(&name, plan);
            folder.ok(&format!("check {name}"));
            count += 1;
        }
    }
    assert!(count >= 6, "{count}");
}

#[test]
fn each_link_in_the_manual_leads_somewhere() {
    let anchor = |title: &str| {
        title
            .trim()
            .to_lowercase()
            .replace(' ', "-")
            .replace(|it: char| !it.is_alphanumeric() && !"-_".contains(it), "")
    };
    for (path, page) in pages() {
        for link in page
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next())
            .filter(|link| !link.contains("://"))
        {
            let (file, part) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                path.clone()
            } else {
                path.with_file_name(file)
            };
            let has_part = || {
                fs::read_to_string(&target).unwrap().lines().any(|line| {
                    line.starts_with('#') && anchor(line.trim_start_matches('#')) == part
                })
            };
            assert!(
                target.exists() && (part.is_empty() || has_part()),
                "{}: {link}",
                path.display()
            );
        }
    }
}

#[test]
fn the_man_page_has_each_command_with_its_options() {
    assert_says(
        &Folder::new().ok("man"),
        &[
            ".TH tidelab 1",
            "TIDELAB IMPORT",
            r"\-\-longest\-loss",
            "TIDELAB TIDE PREDICT",
            r"\-\-near",
        ],
    );
}

#[test]
#[ignore = "needs bash"]
fn bash_completes_a_command_and_a_flags_value() {
    let folder = Folder::new();
    folder.write("script", folder.ok("completions bash"));
    for (words, expected) in [
        ("tidelab exp", "export"),
        ("tidelab export --format pa", "parquet"),
    ] {
        let script = format!(
            ". ./script; COMP_WORDS=({words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); \
             _tidelab tidelab ${{COMP_WORDS[-1]}} ${{COMP_WORDS[-2]}}; echo $COMPREPLY"
        );
        let output = Command::new("bash")
            .args(["-c", &script])
            .current_dir(folder.path("."))
            .output()
            .unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), expected);
    }
}
