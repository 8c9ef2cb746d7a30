//! The figures of a plan that the user vouches for, so that a fit leaves them alone.

use std::collections::BTreeSet;

use super::section::Section;
use crate::support::problem::{Problem, Result, suggest};

/// The figures of a plan that the user vouches for, so that a fit leaves them alone.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Known {
    /// The names of the nodes whose height is known.
    pub heights: BTreeSet<String>,
    /// The names of the nodes whose gain and power are known.
    pub gains: BTreeSet<String>,
    /// Whether the tide is known.
    pub tide: bool,
    /// Whether the share of the reflection that is seen is known.
    pub reflection: bool,
}

impl Known {
    /// Reads the key `known` of `[site]` and of each node.
    pub(super) fn read(site: &Section, nodes: &Section) -> Result<Self> {
        let mut known = Self::default();
        for field in site.get("known").iter().flat_map(|list| list.values()) {
            let is_tide = field.choice(&[("tide", true), ("reflection", false)])?;
            if is_tide {
                known.tide = true;
            } else {
                known.reflection = true;
            }
        }
        for node in nodes.fields() {
            for field in node
                .section(String::new())?
                .get("known")
                .iter()
                .flat_map(|list| list.values())
            {
                let is_height = field.choice(&[("height", true), ("gain", false)])?;
                let names = if is_height {
                    &mut known.heights
                } else {
                    &mut known.gains
                };
                names.insert(node.key.into());
            }
        }
        Ok(known)
    }

    /// Adds `tide`, `reflection`, `NODE.height` or `NODE.gain`, as `--known` gives them.
    pub(crate) fn add(&mut self, figure: &str, nodes: &[&str]) -> Result<()> {
        let node = |suffix: &str| {
            figure
                .strip_suffix(suffix)
                .filter(|name| nodes.contains(name))
        };
        match (figure, node(".height"), node(".gain")) {
            ("tide", ..) => self.tide = true,
            ("reflection", ..) => self.reflection = true,
            (_, Some(name), _) => drop(self.heights.insert(name.into())),
            (.., Some(name)) => drop(self.gains.insert(name.into())),
            _ => {
                let of_nodes = nodes
                    .iter()
                    .flat_map(|name| [format!("{name}.height"), format!("{name}.gain")]);
                let all: Vec<String> = ["tide".into(), "reflection".into()]
                    .into_iter()
                    .chain(of_nodes)
                    .collect();
                let problem =
                    Problem::wrong_call(format!("--known: the plan has no figure {figure:?}"));
                return Err(problem.fix(suggest(figure, all.iter().map(String::as_str))));
            }
        }
        Ok(())
    }
}
