//! Ready test plans, embedded so that an installed tidelab has them.

macro_rules! files {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../plans/", $name)))),*] };
}

/// Each plan, and each file that a plan names, with its text.
pub const FILES: &[(&str, &str)] = files!("bench.toml", "demo.toml", "demo-tide.tsv", "survey.toml");

pub fn file(name: &str) -> Option<&'static str> {
    FILES.iter().find(|(known, _)| *known == name).map(|(_, text)| *text)
}
