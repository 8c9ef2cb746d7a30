//! Compares the planner with the methods of M. Gutiérrez Gaitán's thesis, *Real-Time Overwater
//! Wireless Network Design*, on random topologies like those of the thesis.

use std::time::{Duration, Instant};

use maud::html;
use rayon::iter::{IntoParallelIterator, ParallelIterator};
use tidelab_models::net::trial::Trial;
use tidelab_models::net::{Designation, Planner, Room, demand, edf, routes};

use crate::report::svg::{Figure, Mark, Series};
use crate::report::ticks::Scale;
use crate::report::{figure, frame, table};
use crate::support::screen::percent;

const GATEWAYS: [usize; 4] = [1, 2, 3, 5];
/// Each with its colour, and what the thesis gives for 1, 2, 3 and 5 gateways.
const METHODS: [(&str, &str, [&str; 4]); 4] = [
    ("random, demand test", "#000000", ["5", "-", "5", "6"]),
    ("degree, demand test", "#d55e00", ["11", "-", "17", "21"]),
    ("degree, EDF", "#009e73", [""; 4]),
    ("joint, EDF", "#0072b2", [""; 4]),
];
/// Of the thesis's chapter 8: 66 nodes with these mean degrees, 22 flows, and 100 topologies.
const DEGREES: [u32; 3] = [4, 8, 12];
const OVERLAP_TOPOLOGIES: u64 = 100;

fn choose_gateways(trial: &Trial, count: usize, designation: Designation, seed: u64) -> Vec<usize> {
    let planner = Planner {
        designation,
        seed,
        ..Planner::new(&trial.graph, count)
    };
    planner.design(&trial.graph, &[]).gateways
}

/// Runs a planner, and adds its time to the total and the longest.
fn timed([total, longest]: &mut [Duration; 2], plan: impl FnOnce() -> bool) -> bool {
    let began = Instant::now();
    let is_schedulable = plan();
    *total += began.elapsed();
    *longest = began.elapsed().max(*longest);
    is_schedulable
}

/// How many random topologies each method can schedule.
#[derive(Clone)]
pub struct Study {
    topologies: u32,
    nodes: usize,
    density: f64,
    /// By gateways, method, and flows less one: the topologies in which they are schedulable.
    passed: [[Vec<u32>; 4]; 4],
    /// By hop count and by minimal overlap, for each degree.
    overlaps: [[usize; 2]; 3],
    /// For the plain EDF plan and the joint one: the time in all, and the longest.
    times: [[Duration; 2]; 2],
}

impl Study {
    /// On all cores. `None` if the graphs are never connected.
    pub fn run(
        topologies: u32,
        nodes: usize,
        density: f64,
        tell: impl Fn() + Sync,
    ) -> Option<Self> {
        let passed = [(); 4].map(|()| [(); 4].map(|()| vec![0; nodes - 5]));
        let empty = Self {
            topologies,
            nodes,
            density,
            passed,
            overlaps: Default::default(),
            times: Default::default(),
        };
        let one_topology = |seed: u32| {
            let mut part = empty.clone();
            part.add(seed.into())?;
            tell();
            Some(part)
        };
        let parts = (0..topologies).into_par_iter().map(one_topology);
        parts.try_reduce(|| empty.clone(), |all, part| Some(all.join(part)))
    }

    /// Tries all methods on the topology with this seed.
    fn add(&mut self, seed: u64) -> Option<()> {
        let trial = Trial::new(self.nodes, self.density, seed)?;
        for row in 0..GATEWAYS.len() {
            self.try_methods(&trial, row, seed);
        }
        if seed < OVERLAP_TOPOLOGIES {
            self.count_overlaps(seed)?;
        }
        Some(())
    }

    /// With the number of gateways at this place of [`GATEWAYS`].
    fn try_methods(&mut self, trial: &Trial, row: usize, seed: u64) {
        let count = GATEWAYS[row];
        let most_flows = self.nodes - 5;
        let passed = &mut self.passed[row];
        // As in the thesis, these gateways come first, and the sources are drawn from the other
        // nodes.
        let [random, degree] = [Designation::Random, Designation::Degree].map(|designation| {
            let gateways = choose_gateways(trial, count, designation, seed);
            (trial.flows(most_flows, &gateways), gateways)
        });
        for ((flows, gateways), passed) in [&random, &degree].into_iter().zip(&mut *passed) {
            let routes = routes::by_hops(&trial.graph, flows, gateways);
            let passes = |many: &usize| demand::ratio(&flows[..*many], &routes[..*many], 16) <= 1.0;
            for many in (1..=flows.len()).take_while(passes) {
                passed[many - 1] += 1;
            }
        }
        let (all_flows, gateways) = &degree;
        for many in 1..=most_flows {
            let flows = &all_flows[..many];
            let plain = || {
                let routes = routes::by_hops(&trial.graph, flows, gateways);
                edf::build(flows, &routes, &Room::default()).is_ok()
            };
            let joint = || {
                let planner = Planner::new(&trial.graph, count);
                planner
                    .design(&trial.graph, &trial.flows(many, &[]))
                    .outcome
                    .is_ok()
            };
            passed[2][many - 1] += u32::from(timed(&mut self.times[0], plain));
            passed[3][many - 1] += u32::from(timed(&mut self.times[1], joint));
        }
    }

    fn count_overlaps(&mut self, seed: u64) -> Option<()> {
        for (degree, overlaps) in DEGREES.into_iter().zip(&mut self.overlaps) {
            let trial = Trial::new(66, f64::from(degree) / 66.0, seed)?;
            let gateways = choose_gateways(&trial, 1, Designation::Betweenness, seed);
            let flows = trial.flows(22, &gateways);
            for (route, sum) in [routes::by_hops, routes::by_overlap]
                .into_iter()
                .zip(overlaps)
            {
                *sum += demand::overlaps(&route(&trial.graph, &flows, &gateways));
            }
        }
        Some(())
    }

    fn join(mut self, other: Self) -> Self {
        self.passed
            .iter_mut()
            .flatten()
            .flatten()
            .zip(other.passed.iter().flatten().flatten())
            .for_each(|(sum, more)| *sum += more);
        self.overlaps
            .iter_mut()
            .flatten()
            .zip(other.overlaps.iter().flatten())
            .for_each(|(sum, more)| *sum += more);
        self.times
            .iter_mut()
            .zip(other.times)
            .for_each(|(own, [all, longest])| *own = [own[0] + all, own[1].max(longest)]);
        self
    }

    fn curve(&self, gateways: usize, method: usize) -> impl Iterator<Item = (u32, f64)> {
        (1..).zip(
            self.passed[gateways][method]
                .iter()
                .map(|count| f64::from(*count) / f64::from(self.topologies)),
        )
    }

    pub fn csv(&self) -> Vec<String> {
        let rows = (0..4)
            .flat_map(|gateways| (0..4).map(move |method| (gateways, method)))
            .flat_map(|(gateways, method)| {
                let count = GATEWAYS[gateways];
                let name = METHODS[method].0;
                self.curve(gateways, method)
                    .map(move |(flows, ratio)| format!("{count},\"{name}\",{flows},{ratio},true"))
            });
        ["gateways,method,flows,schedulable_ratio,simulated".into()]
            .into_iter()
            .chain(rows)
            .collect()
    }

    /// Each with its title.
    pub fn tables(&self) -> [(String, Vec<Vec<String>>); 3] {
        let is_thesis = (self.nodes, self.density) == (75, 0.1);
        let mut flows = vec![
            ["gateways".into()]
                .into_iter()
                .chain(GATEWAYS.map(|count| count.to_string()))
                .collect(),
        ];
        for (method, (name, _, thesis)) in METHODS.into_iter().enumerate() {
            let most = |gateways| {
                self.curve(gateways, method)
                    .take_while(|(_, ratio)| *ratio >= 0.99)
                    .count()
                    .to_string()
            };
            flows.push([name.into()].into_iter().chain((0..4).map(most)).collect());
            flows.extend((is_thesis && !thesis[0].is_empty()).then(|| {
                ["  in the thesis"]
                    .into_iter()
                    .chain(thesis)
                    .map(String::from)
                    .collect()
            }));
        }
        let header = |names: &[&str]| {
            vec![
                names
                    .iter()
                    .map(|name| name.to_string())
                    .collect::<Vec<_>>(),
            ]
        };
        let mut overlaps = header(&["mean degree", "hop count", "minimal overlap", "cut %"]);
        overlaps.extend(
            DEGREES
                .into_iter()
                .zip(self.overlaps)
                .map(|(degree, sums)| {
                    let [before, after] =
                        sums.map(|sum| sum as f64 / f64::from(self.topologies.min(100)));
                    vec![
                        degree.to_string(),
                        format!("{before:.1}"),
                        format!("{after:.1}"),
                        percent(Some(1.0 - after / before)),
                    ]
                }),
        );
        let mut times = header(&["", "mean ms", "longest ms", "times the first"]);
        let plans = 4.0 * (self.nodes - 5) as f64 * f64::from(self.topologies);
        times.extend(
            METHODS[2..]
                .iter()
                .zip(self.times)
                .map(|((name, ..), [all, longest])| {
                    let figures = [
                        1e3 * all.as_secs_f64() / plans,
                        1e3 * longest.as_secs_f64(),
                        all.div_duration_f64(self.times[0][0]),
                    ];
                    [name.to_string()]
                        .into_iter()
                        .chain(figures.map(|figure| format!("{figure:.2}")))
                        .collect()
                }),
        );
        let Self {
            topologies, nodes, ..
        } = self;
        [
            (
                format!(
                    "Flows that are schedulable in 99 % of {topologies} topologies of {nodes} nodes, of {} at most",
                    nodes - 5
                ),
                flows,
            ),
            ("Overlaps of 22 flows among 66 nodes; the thesis reports a cut of up to half and more".into(), overlaps),
            ("Time for one plan on this machine".into(), times),
        ]
    }
}

pub fn page(study: &Study) -> String {
    let curves = |gateways: usize| {
        let series = METHODS
            .into_iter()
            .zip(0..)
            .map(|((name, colour, _), method)| {
                let points = study
                    .curve(gateways, method)
                    .map(|(flows, ratio)| (f64::from(flows), 100.0 * ratio));
                Series::new(name, colour, Mark::Line(3 - method), points)
            });
        Figure {
            name: format!("schedulable-{}", GATEWAYS[gateways]),
            caption: format!("Gateways: {}.", GATEWAYS[gateways]),
            x: Scale::exactly("Flows", [0.0, study.nodes as f64 - 5.0]),
            y: Scale::exactly("Schedulable topologies (%)", [-2.0, 102.0]),
            height: 240.0,
            series: series.collect(),
        }
    };
    let body = html! {
        p.warning { "SIMULATED. The topologies are random graphs, and no radio measured any of this." }
        p {
            "Two nodes are linked with a probability of " (study.density) ", and a graph that is not connected is drawn again. "
            "There are 16 channels, and periods of 16 to 128 slots. The set-up and the first two methods are those of "
            "M. Gutiérrez Gaitán, Real-Time Overwater Wireless Network Design. The first three route by hop count."
        }
        @for gateways in 0..GATEWAYS.len() { (figure(&curves(gateways), true)) }
        @for (title, rows) in study.tables() { h2 { (title) } (table(&rows, 1)) }
    };
    frame("Schedulable flows", true, &body)
}
