//! Each command still gives the JSON that the release gave, with fields added at most.
//!
//! The release wrote the JSON files and the recording in `fixtures/release`. They are never written again.

use std::fs;
use std::path::Path;

use flate2::read::GzDecoder;
use serde_json::Value;

use crate::common::Folder;

/// The fields whose value was wrong or unclear at the release, and has been corrected.
const CORRECTED: [&str; 0] = [];

/// Adds a line to `changes` for each place at which `new` lacks what `old` has.
fn compare(old: &Value, new: &Value, by_value: bool, path: &str, changes: &mut Vec<String>) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            for (key, old) in old {
                let path = format!("{path}.{key}");
                let by_value = by_value && !CORRECTED.contains(&key.as_str());
                match new.get(key) {
                    Some(new) => compare(old, new, by_value, &path, changes),
                    None => changes.push(format!("{path} is gone")),
                }
            }
        }
        (Value::Array(old), Value::Array(new)) => {
            if by_value && old.len() != new.len() || new.is_empty() && !old.is_empty() {
                changes.push(format!(
                    "{path} has {} items, and had {}",
                    new.len(),
                    old.len()
                ));
            }
            for (place, (old, new)) in old.iter().zip(new).enumerate() {
                compare(old, new, by_value, &format!("{path}[{place}]"), changes);
            }
        }
        // A figure that is not known is null, whatever its type.
        (Value::Null, _) | (_, Value::Null) if !by_value => {}
        _ if !by_value && std::mem::discriminant(old) == std::mem::discriminant(new) => {}
        _ if old == new => {}
        _ => changes.push(format!("{path} is {new}, and was {old}")),
    }
}

#[test]
fn each_command_gives_the_json_of_the_release() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/release");
    let folder = Folder::new();
    for entry in fs::read_dir(&fixtures).unwrap().map(Result::unwrap) {
        fs::copy(
            entry.path(),
            folder.path(entry.file_name().to_str().unwrap()),
        )
        .unwrap();
    }
    let mut packed = GzDecoder::new(fs::File::open(folder.path("modes.tidelab.gz")).unwrap());
    std::io::copy(
        &mut packed,
        &mut fs::File::create(folder.path("modes.tidelab")).unwrap(),
    )
    .unwrap();

    let mut changes = Vec::new();
    for line in folder
        .read("commands.txt")
        .lines()
        .filter(|line| !line.starts_with('#'))
    {
        let [name, held, command] = line.splitn(3, ' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let old = serde_json::from_str(&folder.read(&format!("{name}.json"))).unwrap();
        compare(
            &old,
            &folder.json(command),
            held == "values",
            name,
            &mut changes,
        );
    }
    assert!(changes.is_empty(), "{}", changes.join("\n"));
}
