//! The controller keeps to its layout: a folder uses only those in the rows above its own, and no files
//! import each other in a circle. A module and its own descendants may.

mod imports;

use std::collections::BTreeSet;
use std::path::Path;

use self::imports::{Graph, Module};

const ROWS: [&[&str]; 9] = [
    &["support"],
    &["site"],
    &["plan"],
    &["recording"],
    &["analysis"],
    &["import", "export", "report"],
    &["campaign"],
    &["dashboard", "web"],
    &["commands"],
];

fn graph() -> Graph {
    imports::read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"))
}

fn row(module: &Module) -> usize {
    let folder = module.first().map_or("", String::as_str);
    let row = ROWS.iter().position(|row| row.contains(&folder));
    row.unwrap_or_else(|| {
        panic!("{module:?} is in no folder of the layout; an old path may be in use")
    })
}

#[test]
fn no_folder_imports_from_a_lower_row_or_from_its_neighbour() {
    let graph = graph();
    assert!(
        graph.values().flatten().count() > 500,
        "the imports are not found"
    );
    for (module, imported) in &graph {
        for other in imported
            .iter()
            .filter(|other| other.first() != module.first())
        {
            assert!(row(other) < row(module), "{module:?} imports {other:?}");
        }
    }
}

#[test]
fn no_files_import_each_other() {
    let mut graph = graph();
    for (module, imported) in &mut graph {
        imported.retain(|other| !other.starts_with(module) && !module.starts_with(other));
    }
    for module in graph.keys() {
        let mut seen = BTreeSet::new();
        let mut routes = vec![vec![module]];
        while let Some(route) = routes.pop() {
            for next in graph.get(route[route.len() - 1]).into_iter().flatten() {
                assert!(next != module, "a circle of imports: {route:?}");
                if seen.insert(next) {
                    routes.push([&route[..], &[next]].concat());
                }
            }
        }
    }
}
