//! Plans ahead of the tide: from each link's predicted margin, it splits a campaign into epochs
//! with a schedule each.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::{Flow, Gateways, Graph, Planner, Route, Service, edf};

/// Routes that are looked at for one flow of a single plan.
const MOST_TRIED: usize = 20_000;

/// The predicted margins of all links. Time is counted in ticks, each as long as the shortest
/// epoch.
#[derive(Debug, Clone)]
pub struct Forecast {
    pub nodes: usize,
    /// Each link's ends, and its least margin in each tick in decibels. The margins run from
    /// `slack` ticks before the start to as many after the end.
    pub links: Vec<((usize, usize), Vec<f64>)>,
    pub ticks: usize,
    /// By how many ticks the tide may be early or late.
    pub slack: usize,
    /// The margin that a link should have, in decibels.
    pub margin: f64,
}

/// A stretch of time with one schedule.
#[derive(Debug, Clone, PartialEq)]
pub struct Epoch {
    /// Its first tick.
    pub start: usize,
    pub service: Service,
    /// There were no routes with the whole slack and margin.
    pub is_tight: bool,
}

impl Forecast {
    /// The links that hold all through these ticks.
    fn graph(&self, ticks: Range<usize>, (slack, margin): (usize, f64)) -> Graph {
        let span = ticks.start + self.slack - slack..ticks.end + self.slack + slack;
        let holding = self
            .links
            .iter()
            .filter(|(_, margins)| margins[span.clone()].iter().all(|own| *own >= margin));
        Graph::new(self.nodes, holding.map(|(ends, _)| *ends))
    }

    fn ups<'a>(&self, margins: &'a [f64]) -> impl Iterator<Item = bool> + use<'a> {
        margins[self.slack..][..self.ticks]
            .iter()
            .map(|margin| *margin >= 0.0)
    }

    /// The links that are up in so many ticks or more.
    fn lasting(&self, ticks: usize) -> Graph {
        let lasting = self
            .links
            .iter()
            .filter(|(_, margins)| self.ups(margins).filter(|up| *up).count() >= ticks);
        Graph::new(self.nodes, lasting.map(|(ends, _)| *ends))
    }

    /// The plan on the most lasting links that serve as many flows as all links do.
    fn steadiest(&self, planner: &Planner, flows: &[Flow]) -> Service {
        let serve = |ticks: usize| planner.serve(&self.lasting(ticks), flows);
        let least = serve(1).dropped.len();
        serve(
            Vec::from_iter(1..=self.ticks)
                .partition_point(|ticks| serve(*ticks).dropped.len() <= least)
                .max(1),
        )
    }

    /// Returns the pairs of slack and margin to try, from the safest to the least safe.
    fn safety_levels(&self) -> [(usize, f64); 5] {
        let Self { slack, margin, .. } = *self;
        [
            (slack, margin),
            (slack, margin / 2.0),
            (slack, 0.0),
            (slack / 2, 0.0),
            (0, 0.0),
        ]
    }

    /// Splits the time into as few epochs as possible.
    ///
    /// The gateways stay the same, and the first of them must reach all nodes, since it gives them
    /// the time. If no routes have the whole slack and margin, the margin is lowered first, and
    /// then the slack.
    pub fn epochs(&self, planner: &Planner, flows: &[Flow]) -> Vec<Epoch> {
        let gateways = self.steadiest(planner, flows).gateways;
        let root = gateways.first().copied().unwrap_or_default();
        let planner = Planner {
            gateways: Gateways::Named(gateways),
            ..planner.clone()
        };
        let safety_levels = self.safety_levels();
        let serve = |ticks, level: usize| {
            planner.serve(&self.graph(ticks, safety_levels[level]).around(root), flows)
        };
        // A tick's grade is the number of flows that must be dropped, and the first safety level
        // that drops no more.
        let grade = |tick: usize| {
            let mut grades = (0..safety_levels.len())
                .map(|level| (serve(tick..tick + 1, level).dropped.len(), level));
            let first = grades.next().unwrap_or_default();
            if first.0 == 0 {
                first
            } else {
                grades.fold(first, Ord::min)
            }
        };
        let grades = Vec::from_iter((0..self.ticks).map(grade));
        let mut epochs = Vec::<Epoch>::new();
        let mut start = 0;
        while let Some(&(dropped, level)) = grades.get(start) {
            let alike = grades[start..]
                .iter()
                .take_while(|grade| **grade == grades[start])
                .count();
            let ends = Vec::from_iter(start + 1..=start + alike);
            let end = start
                + ends
                    .partition_point(|end| serve(start..*end, level).dropped.len() <= dropped)
                    .max(1);
            let service = serve(start..end, level);
            let is_tight = level > 0;
            match epochs
                .last_mut()
                .filter(|last| last.service.routes == service.routes)
            {
                Some(last) => last.is_tight |= is_tight,
                None => epochs.push(Epoch {
                    start,
                    service,
                    is_tight,
                }),
            }
            start = end;
        }
        epochs
    }

    /// One plan for the whole time: each flow on the route that is up the longest, if those can be
    /// scheduled together.
    pub fn single(&self, planner: &Planner, flows: &[Flow]) -> Service {
        let steadiest = self.steadiest(planner, flows);
        let routes: Vec<Route> = flows
            .iter()
            .map(|flow| self.longest_up(flow.source, &steadiest.gateways))
            .collect();
        match edf::build(flows, &routes, &planner.room) {
            Ok(table) => Service {
                routes,
                table,
                dropped: Vec::new(),
                ..steadiest
            },
            Err(_) => steadiest,
        }
    }

    /// Finds the route that is up for the most ticks. A best-first search is exact here, since a
    /// further hop never shortens the time that a route is down.
    fn longest_up(&self, source: usize, gateways: &[usize]) -> Route {
        let mut queue = BinaryHeap::from([Reverse((0, 1, vec![source], vec![true; self.ticks]))]);
        let mut seen = vec![Vec::<Vec<bool>>::new(); self.nodes];
        for _ in 0..MOST_TRIED {
            let Some(Reverse((_, length, route, ups))) = queue.pop() else {
                break;
            };
            let here = route[length - 1];
            if gateways.contains(&here) {
                return route;
            }
            let is_as_good =
                |known: &Vec<bool>| known.iter().zip(&ups).all(|(known, own)| known >= own);
            if seen[here].iter().any(is_as_good) {
                continue;
            }
            for ((one, other), margins) in self
                .links
                .iter()
                .filter(|((one, other), _)| [*one, *other].contains(&here))
            {
                let both: Vec<bool> = self
                    .ups(margins)
                    .zip(&ups)
                    .map(|(link, route)| link && *route)
                    .collect();
                let down = both.iter().filter(|up| !**up).count();
                let next = one + other - here;
                if down < self.ticks && !route.contains(&next) {
                    queue.push(Reverse((
                        down,
                        length + 1,
                        [&route[..], &[next]].concat(),
                        both,
                    )));
                }
            }
            seen[here].push(ups);
        }
        Route::new()
    }
}
