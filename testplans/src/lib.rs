//! Ready test plans, embedded so that an installed tidelab has them.

macro_rules! files {
    ($($folder:literal: [$($name:literal),*]),*) => { &[$($(($name, include_str!(concat!($folder, $name)))),*),*] };
}

/// Each plan, and each file that a plan names, with its text.
pub const FILES: &[(&str, &str)] = files!(
    "../plans/": ["beeadhoc.toml", "bench.toml", "buoys.toml", "demo.toml", "demo-tide.tsv", "estuary.toml",
        "multi-criteria.toml", "star.toml", "survey.toml", "sweep.toml", "team.toml"],
    "../": ["leixoes-auv.toml", "porto-lake.toml", "seixal-bay.toml", "seixal-bay-terrain.csv"]
);

pub fn file(name: &str) -> Option<&'static str> {
    FILES
        .iter()
        .find(|(known, _)| *known == name)
        .map(|(_, text)| *text)
}
