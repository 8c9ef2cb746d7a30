//! Which of the recording's nodes each of a log's names is.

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

/// What becomes of the names of one end.
#[derive(Clone, Default)]
enum Rule {
    #[default]
    Keep,
    /// All are this node.
    Name(String),
    /// Only the first is read, and is the second.
    Only(String, String),
}

pub struct Nodes<'a> {
    plan: Option<&'a Plan>,
    pub names: Vec<String>,
    places: HashMap<String, usize>,
    rules: [Rule; 2],
    /// Several of the logs' nodes have become one, so their counters are mixed.
    pub is_merged: bool,
}

pub fn too_many(what: &str, most: usize) -> Problem {
    Problem::new(format!("it has over {most} {what}"))
        .fix("check that the right columns name the nodes; --columns with - skips one, and --tx picks one sender")
}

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

    /// From what the user has said of each end, and the links that the logs name. `are_loose` if
    /// those names may mean something else.
    pub fn settle(
        &mut self,
        stop_requests: [Option<&str>; 2],
        links: &BTreeSet<Ends>,
        are_loose: bool,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        for (side, wish) in stop_requests.into_iter().enumerate() {
            let Some(wish) = wish else { continue };
            let names = self.named(links, side);
            let (node, id) = wish
                .split_once('=')
                .filter(|_| !self.places.contains_key(wish) && !names.contains(wish))
                .unwrap_or((wish, wish));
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

    fn merge(
        &mut self,
        side: usize,
        node: &str,
        names: &BTreeSet<&str>,
        notes: &mut Vec<String>,
    ) -> Rule {
        if names.len() > 1 {
            self.is_merged = true;
            let (flag, all) = (FLAGS[side], listed(names.iter().copied()));
            notes.push(format!(
                "the {}s {all} are all taken as {node}, so loss is unknown; {flag} {node}=NAME picks one",
                SIDES[side]
            ));
        }
        Rule::Name(node.into())
    }

    /// Those of one end, as the rules so far leave them.
    fn named<'b>(&self, links: &'b BTreeSet<Ends>, side: usize) -> BTreeSet<&'b str> {
        links
            .iter()
            .filter(|ends| self.ruled(ends).is_some())
            .filter_map(|ends| ends[side].as_deref())
            .collect()
    }

    fn fit_plan(
        &mut self,
        plan: &Plan,
        links: &BTreeSet<Ends>,
        are_loose: bool,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let [senders, receivers] = [0, 1].map(|side| {
            let ruled = links
                .iter()
                .filter_map(|ends| self.ruled(ends)?[side].map(String::from));
            let wished = if let Rule::Name(node) = &self.rules[side] {
                Some(node.clone())
            } else {
                None
            };
            ruled.chain(wished).collect::<BTreeSet<_>>()
        });
        let sides = [senders, receivers];
        let known = [0, 1].map(|side| {
            sides[side]
                .iter()
                .filter_map(|name| plan.node(name))
                .collect::<Vec<_>>()
        });
        let is_free = [0, 1].map(|side| {
            known[side].is_empty() && (sides[side].len() <= 1 || side == 0 && are_loose)
        });
        let guess = match (plan.only_link(), is_free, &known[0][..], &known[1][..]) {
            (Some((tx, rx)), [true, true], ..) => [Some(tx), Some(rx)],
            (Some(_), [true, false], _, [rx]) => [Some(1 - rx), None],
            (Some(_), [false, true], [tx], _) => [None, Some(1 - tx)],
            _ => [None, None],
        };
        for (side, node) in guess
            .into_iter()
            .enumerate()
            .filter_map(|(side, node)| Some((side, &plan.nodes[node?].name)))
        {
            let own = if sides[side].is_empty() {
                String::new()
            } else {
                format!(" ({})", listed(sides[side].iter().map(String::as_str)))
            };
            if is_free == [true, true] || !own.is_empty() {
                notes.push(format!(
                    "{node} is taken as the {}{own}; {} says otherwise",
                    SIDES[side], FLAGS[side]
                ));
            }
            self.rules[side] = match std::mem::take(&mut self.rules[side]) {
                Rule::Only(id, _) => Rule::Only(id, node.clone()),
                _ => self.merge(
                    side,
                    node,
                    &sides[side].iter().map(String::as_str).collect(),
                    notes,
                ),
            };
        }
        let is_known = |name: Option<&str>| name.is_none_or(|name| plan.node(name).is_some());
        let ruled: Vec<_> = links.iter().filter_map(|ends| self.ruled(ends)).collect();
        let strangers: BTreeSet<&str> = ruled
            .iter()
            .flatten()
            .flatten()
            .copied()
            .filter(|name| !is_known(Some(name)))
            .collect();
        let Some(first) = strangers.first() else {
            return Ok(());
        };
        let lack = format!(
            "{} has no node {}",
            plan.source.name,
            listed(strangers.iter().copied())
        );
        if ruled.iter().any(|ends| ends.iter().copied().all(is_known)) {
            notes.push(format!("{lack}, so their links have no prediction"));
            return Ok(());
        }
        let near = Some(suggest(first, self.names.iter().map(String::as_str)))
            .filter(|fix| fix.ends_with('?'));
        Err(Problem::new(lack).fix(
            near.unwrap_or(
                "give its nodes those names, or pick a link with --tx NODE=NAME and --rx NODE=NAME"
                    .into(),
            ),
        ))
    }

    /// `None` for a link that is not wanted.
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

    /// Or why it is left out.
    pub fn link(
        &mut self,
        ends: &Ends,
    ) -> Result<std::result::Result<(usize, usize), &'static str>> {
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
