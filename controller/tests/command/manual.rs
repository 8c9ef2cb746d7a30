//! The manual, the man page and the completions say what the program does.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use clap::Parser;
use tidelab::commands::CommandLine;

use crate::common::{Folder, assert_says};

fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let docs = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.chain(["README.md", "CONTRIBUTING.md"].map(|name| root.join(name)));
    pages
        .filter(|path| path.extension().is_some_and(|it| it == "md"))
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// Each call of tidelab in a page's shell blocks, without its remark and redirection.
fn calls(page: &str) -> Vec<&str> {
    let lines = blocks(page, "sh").flat_map(str::lines).flat_map(|line| line.split(" #").next().unwrap().split("&&"));
    lines.filter_map(|call| Some(call.trim().strip_prefix("tidelab ")?.split(" >").next()?.trim())).collect()
}

#[test]
fn each_command_in_the_manual_is_a_valid_call() {
    let mut count = 0;
    for (path, page) in pages() {
        for call in calls(&page) {
            let parsed = CommandLine::try_parse_from(["tidelab"].into_iter().chain(call.split_whitespace()));
            parsed.unwrap_or_else(|error| panic!("{}: {call}\n{error}", path.display()));
            count += 1;
        }
    }
    assert!(count > 30, "{count}");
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
        for link in
            page.split("](").skip(1).filter_map(|rest| rest.split(')').next()).filter(|link| !link.contains("://"))
        {
            let (file, part) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_part = || {
                fs::read_to_string(&target)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line.trim_start_matches('#')) == part)
            };
            assert!(target.exists() && (part.is_empty() || has_part()), "{}: {link}", path.display());
        }
    }
}

#[test]
fn the_man_page_has_each_command_with_its_options() {
    assert_says(
        &Folder::new().ok("man"),
        &[".TH tidelab 1", "TIDELAB IMPORT", r"\-\-longest\-loss", "TIDELAB TIDE PREDICT", r"\-\-near"],
    );
}

#[test]
#[ignore = "needs bash"]
fn bash_completes_a_command_and_a_flags_value() {
    let folder = Folder::new();
    folder.write("script", folder.ok("completions bash"));
    for (words, expected) in [("tidelab exp", "export"), ("tidelab export --format pa", "parquet")] {
        let script = format!(
            ". ./script; COMP_WORDS=({words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); \
             _tidelab tidelab ${{COMP_WORDS[-1]}} ${{COMP_WORDS[-2]}}; echo $COMPREPLY"
        );
        let output = Command::new("bash").args(["-c", &script]).current_dir(folder.path(".")).output().unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), expected);
    }
}
