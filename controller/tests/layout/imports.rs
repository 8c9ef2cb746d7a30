//! Finds which file of a crate imports which. An item that is re-exported counts for the file that defines it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use regex_lite::Regex;

/// A path from the crate's root.
pub type Module = Vec<String>;
pub type Graph = BTreeMap<Module, BTreeSet<Module>>;

/// These lie beside the folders, and may name any of them.
const ROOT_FILES: [&str; 3] = ["lib", "main", "compat"];

pub fn read(root: &Path) -> Graph {
    let mut sources = BTreeMap::new();
    collect(root, &[], &mut sources);
    let statement = Regex::new(r"(pub(?:\(\w+\))? )?\buse ([^;<]+);").unwrap();
    let inline = Regex::new(r"\b(?:crate|super)(?:::\w+)+").unwrap();
    let mut named = BTreeMap::<&Module, Vec<Module>>::new();
    let mut re_exports = BTreeMap::new();
    for (module, code) in &sources {
        let paths = named.entry(module).or_default();
        for found in statement.captures_iter(code) {
            for written in expand(&found[2]) {
                let Some(path) = absolute(module, &written, &sources) else {
                    continue;
                };
                if found.get(1).is_some() {
                    let name = written.rsplit([' ', ':']).next().unwrap();
                    re_exports.insert([&module[..], &[name.into()]].concat(), path.clone());
                }
                paths.push(path);
            }
        }
        let rest = statement.replace_all(code, "");
        paths.extend(
            inline
                .find_iter(&rest)
                .filter_map(|found| absolute(module, found.as_str(), &sources)),
        );
    }
    let file = |path: &Module| defining_file(path, &sources, &re_exports);
    named
        .into_iter()
        .map(|(module, paths)| (module.clone(), paths.iter().map(file).collect()))
        .collect()
}

/// Adds each file's code, without its comments and its unit tests.
fn collect(folder: &Path, parent: &[String], sources: &mut BTreeMap<Module, String>) {
    for path in fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let mut module = parent.to_vec();
        if name != "mod" {
            module.push(name.into());
        }
        if path.is_dir() {
            collect(&path, &module, sources);
        } else if path.extension().unwrap() == "rs"
            && !(parent.is_empty() && ROOT_FILES.contains(&name))
        {
            let text = fs::read_to_string(&path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let lines: Vec<&str> = code
                .lines()
                .map(|line| line.split("//").next().unwrap())
                .collect();
            sources.insert(module, lines.join("\n"));
        }
    }
}

/// `a::{b, c::{d, e}}` gives `a::b`, `a::c::d` and `a::c::e`.
fn expand(tree: &str) -> Vec<String> {
    let Some((prefix, rest)) = tree.trim().split_once('{') else {
        return vec![tree.trim().into()];
    };
    let mut depth = 0;
    let is_own_comma = |character| {
        depth += i32::from(character == '{') - i32::from(character == '}');
        character == ',' && depth == 0
    };
    let branches = rest[..rest.len() - 1]
        .split(is_own_comma)
        .filter(|branch| !branch.trim().is_empty());
    branches
        .flat_map(expand)
        .map(|path| format!("{prefix}{path}"))
        .collect()
}

/// `None` for a path into another crate.
fn absolute(module: &Module, written: &str, sources: &BTreeMap<Module, String>) -> Option<Module> {
    let mut path = module.clone();
    for (place, segment) in written
        .split(" as ")
        .next()
        .unwrap()
        .split("::")
        .enumerate()
    {
        match segment {
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            "self" => {}
            name => {
                path.push(name.into());
                if place == 0 && !sources.contains_key(&path) {
                    return None;
                }
            }
        }
    }
    Some(path)
}

fn defining_file(
    path: &Module,
    sources: &BTreeMap<Module, String>,
    re_exports: &BTreeMap<Module, Module>,
) -> Module {
    let depth = (1..=path.len())
        .rfind(|depth| sources.contains_key(&path[..*depth]))
        .unwrap_or(0);
    match path.get(..=depth).and_then(|item| re_exports.get(item)) {
        Some(origin) => defining_file(&[origin, &path[depth + 1..]].concat(), sources, re_exports),
        None => path[..depth].to_vec(),
    }
}
