//! Decides which of the recording's nodes each name in a log stands for.

use std::collections::{BTreeSet, HashMap};

use crate::analysis::predict::UNNAMED;
use crate::plan::Plan;
use crate::support::problem::{Problem, Result, suggest};

pub const MOST_NODES: usize = 10_000;
pub const MOST_LINKS: usize = 100_000;
const SIDES: [&str; 2] = ["sender", "receiver"];
const FLAGS: [&str; 2] = ["--tx", "--rx"];

/// A sender and a receiver, as a log names them.
pub type Ends = [Option<String>; 2];

/// How the logs' names for one end of a link are mapped to nodes.
#[derive(Clone, Default)]
enum Rule {
    /// Each name is a node's.
    #[default]
    Keep,
    /// All names stand for this node.
    Name(String),
    /// Only rows with the first name are read, and it stands for the node with the second.
    Only(String, String),
}

/// The recording's nodes. Arrays of two are by side: 0 is the sender, and 1 the receiver.
pub struct Nodes<'a> {
    plan: Option<&'a Plan>,
    pub names: Vec<String>,
    places: HashMap<String, usize>,
    rules: [Rule; 2],
    /// Whether several of the logs' nodes have become one, so that their counters are mixed.
    pub is_merged: bool,
}

pub fn too_many(what: &str, most: usize) -> Problem {
    Problem::new(format!("it has over {most} {what}")).fix(
        "check that the right columns name the nodes; \
         --columns with - skips one, and --tx picks one sender",
    )
}

/// Quotes up to eight names for a message, and counts the rest.
fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let names: Vec<String> = names.into_iter().map(|name| format!("{name:?}")).collect();
    let more = if names.len() > 8 {
        format!(" and {} more", names.len() - 8)
    } else {
        String::new()
    };
    names[..names.len().min(8)].join(", ") + &more
}

impl<'a> Nodes<'a> {
    pub fn new(plan: Option<&'a Plan>) -> Self {
        let names: Vec<String> = plan
            .iter()
            .flat_map(|plan| &plan.nodes)
            .map(|node| node.name.clone())
            .collect();
        let places = names.iter().cloned().zip(0..).collect();
        Self {
            plan,
            names,
            places,
            rules: Default::default(),
            is_merged: false,
        }
    }

    /// Makes the rules, from the options `--tx` and `--rx` and the links that the logs name.
    /// `are_loose` says that those names come from a column that may mean something else.
    pub fn settle(
        &mut self,
        options: [Option<&str>; 2],
        links: &BTreeSet<Ends>,
        are_loose: bool,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        for (side, option) in options.into_iter().enumerate() {
            let Some(option) = option else { continue };
            let names = self.named(links, side);
            let (node, id) = option
                .split_once('=')
                .filter(|_| !self.places.contains_key(option) && !names.contains(option))
                .unwrap_or((option, option));
            let own = names
                .iter()
                .find(|name| **name == id)
                .or(names.iter().find(|name| name.eq_ignore_ascii_case(id)));
            self.rules[side] = match own {
                Some(own) => Rule::Only((*own).into(), node.into()),
                None if id != node => {
                    return Err(Problem::new(format!("it has no {} {id:?}", SIDES[side]))
                        .fix(format!("take one of {}", listed(names))));
                }
                None => self.merge(side, node, &names, notes),
            };
            if let Some(plan) = self.plan.filter(|_| !self.places.contains_key(node)) {
                if own.is_some() && id == node && plan.only_link().is_some() {
                    continue;
                }
                let problem = Problem::new(format!("{} has no node {node:?}", plan.source.name));
                return Err(problem.fix(suggest(node, self.names.iter().map(String::as_str))));
            }
        }
        self.plan
            .map_or(Ok(()), |plan| self.fit_plan(plan, links, are_loose, notes))
    }

    /// Returns the rule that takes all `names` as `node`, with a note if there are several.
    fn merge(
        &mut self,
        side: usize,
        node: &str,
        names: &BTreeSet<&str>,
        notes: &mut Vec<String>,
    ) -> Rule {
        if names.len() > 1 {
            self.is_merged = true;
            let flag = FLAGS[side];
            let all = listed(names.iter().copied());
            notes.push(format!(
                "the {}s {all} are all taken as {node}, so loss is unknown; \
                 {flag} {node}=NAME picks one",
                SIDES[side]
            ));
        }
        Rule::Name(node.into())
    }

    /// Returns the logs' own names for one end, on the links that the rules keep.
    fn named<'b>(&self, links: &'b BTreeSet<Ends>, side: usize) -> BTreeSet<&'b str> {
        links
            .iter()
            .filter(|ends| self.ruled(ends).is_some())
            .filter_map(|ends| ends[side].as_deref())
            .collect()
    }

    /// Matches the logs' names to the plan's nodes. If the plan has only one link, an end that the
    /// logs do not name as the plan does is taken to be that link's.
    fn fit_plan(
        &mut self,
        plan: &Plan,
        links: &BTreeSet<Ends>,
        are_loose: bool,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let sides = [0, 1].map(|side| self.ruled_names(links, side));
        let known = [0, 1].map(|side| {
            let nodes = sides[side].iter().filter_map(|name| plan.node(name));
            nodes.collect::<Vec<_>>()
        });
        let is_free = [0, 1].map(|side| {
            known[side].is_empty() && (sides[side].len() <= 1 || side == 0 && are_loose)
        });
        let guesses = match (plan.only_link(), is_free, &known[0][..], &known[1][..]) {
            (Some((tx, rx)), [true, true], ..) => [Some(tx), Some(rx)],
            (Some(_), [true, false], _, [rx]) => [Some(1 - rx), None],
            (Some(_), [false, true], [tx], _) => [None, Some(1 - tx)],
            _ => [None, None],
        };
        for (side, guess) in guesses.into_iter().enumerate() {
            let Some(guess) = guess else { continue };
            let node = &plan.nodes[guess].name;
            let names: BTreeSet<&str> = sides[side].iter().map(String::as_str).collect();
            let own = if names.is_empty() {
                String::new()
            } else {
                format!(" ({})", listed(names.iter().copied()))
            };
            if is_free == [true, true] || !own.is_empty() {
                notes.push(format!(
                    "{node} is taken as the {}{own}; {} says otherwise",
                    SIDES[side], FLAGS[side]
                ));
            }
            self.rules[side] = match std::mem::take(&mut self.rules[side]) {
                Rule::Only(id, _) => Rule::Only(id, node.clone()),
                _ => self.merge(side, node, &names, notes),
            };
        }
        self.check_unknown_names(plan, links, notes)
    }

    /// Returns the names that one end has after the rules are applied.
    fn ruled_names(&self, links: &BTreeSet<Ends>, side: usize) -> BTreeSet<String> {
        let mut names: BTreeSet<String> = links
            .iter()
            .filter_map(|ends| self.ruled(ends)?[side].map(String::from))
            .collect();
        if let Rule::Name(node) = &self.rules[side] {
            names.insert(node.clone());
        }
        names
    }

    /// Notes the names that the plan lacks. They are an error if every link has one.
    fn check_unknown_names(
        &self,
        plan: &Plan,
        links: &BTreeSet<Ends>,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let is_known = |name: Option<&str>| name.is_none_or(|name| plan.node(name).is_some());
        let ruled: Vec<_> = links.iter().filter_map(|ends| self.ruled(ends)).collect();
        let names = ruled.iter().flatten().flatten().copied();
        let unknown: BTreeSet<&str> = names.filter(|name| !is_known(Some(name))).collect();
        let Some(first) = unknown.first() else {
            return Ok(());
        };
        let lack = format!(
            "{} has no node {}",
            plan.source.name,
            listed(unknown.iter().copied())
        );
        if ruled.iter().any(|ends| ends.iter().copied().all(is_known)) {
            notes.push(format!("{lack}, so their links have no prediction"));
            return Ok(());
        }
        let suggestion = suggest(first, self.names.iter().map(String::as_str));
        let fix = if suggestion.ends_with('?') {
            &suggestion
        } else {
            "give its nodes those names, or pick a link with --tx NODE=NAME and --rx NODE=NAME"
        };
        Err(Problem::new(lack).fix(fix))
    }

    /// Applies the rules to the names of a link's ends. Returns `None` if the link is not wanted.
    fn ruled<'b>(&'b self, ends: &'b Ends) -> Option<[Option<&'b str>; 2]> {
        let [tx, rx] = [0, 1].map(|side| match &self.rules[side] {
            Rule::Keep => Some(ends[side].as_deref()),
            Rule::Name(node) => Some(Some(&node[..])),
            Rule::Only(id, node) => ends[side]
                .as_ref()
                .is_none_or(|own| own == id)
                .then_some(Some(&node[..])),
        });
        Some([tx?, rx?])
    }

    /// Returns the numbers of an entry's sender and receiver, and adds any node that is new. The
    /// inner error is the reason for leaving the entry out.
    pub fn link(&mut self, ends: &Ends) -> Result<Result<(usize, usize), &'static str>> {
        let Some(ruled) = self.ruled(ends) else {
            return Ok(Err("it is of another link than --tx and --rx pick"));
        };
        let place = |side: usize| {
            self.places
                .get(ruled[side].or(self.plan.is_none().then_some(UNNAMED[side]))?)
                .copied()
        };
        let link = match (self.plan.map(Plan::only_link), ruled, [place(0), place(1)]) {
            (.., [Some(tx), Some(rx)]) => (tx, rx),
            (Some(Some(_)), [_, None], [Some(tx @ 0..=1), _]) => (tx, 1 - tx),
            (Some(Some(_)), [None, _], [_, Some(rx @ 0..=1)]) => (1 - rx, rx),
            (Some(Some(link)), [None, None], _) => link,
            (Some(None), [None, _] | [_, None], _) => {
                return Err(Problem::new("it does not say who sent and who received")
                    .fix("name both, with --tx and --rx"));
            }
            _ => {
                let [tx, rx] = [0, 1].map(|side| ruled[side].unwrap_or(UNNAMED[side]).to_owned());
                (self.add(tx)?, self.add(rx)?)
            }
        };
        match (link.0 == link.1, &self.rules) {
            (false, _) => Ok(Ok(link)),
            (true, [Rule::Name(_), Rule::Name(_)]) => Err(Problem::new(format!(
                "{} is both sender and receiver",
                self.names[link.0]
            ))
            .fix("name two nodes")),
            (true, _) => Ok(Err("its sender is its receiver")),
        }
    }

    fn add(&mut self, name: String) -> Result<usize> {
        if self.names.len() >= MOST_NODES && !self.places.contains_key(&name) {
            return Err(too_many("nodes", MOST_NODES));
        }
        Ok(*self.places.entry(name).or_insert_with_key(|name| {
            self.names.push(name.clone());
            self.names.len() - 1
        }))
    }
}
