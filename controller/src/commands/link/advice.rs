//! The outcome of `tidelab link design`, beside what it would replace.

use serde_json::{Value, json};
use tidelab_models::design::{Design, Goal, LastLobe, Score, classical_spacing, last_lobe};
use tidelab_models::propagation::{Channel, Model};
use tidelab_models::units::{Db, Metres};

use crate::support::plot::plot;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{columns, figure, percent, rounded};

/// The link whose antenna heights are being chosen.
pub struct DesignedLink {
    pub model: Model,
    pub channel: Channel,
    pub distance: Metres,
    /// Low water, the middle of the tide, and high water.
    pub levels: [Metres; 3],
    /// The far antenna's height over the middle of the tide. `None` if it has the same heights as
    /// this end.
    pub far: Option<Metres>,
    /// The far antenna's height over the water, if that end is a boat and this one is on the shore.
    pub boat: Option<Metres>,
    /// The names of this end and the far end, if they come from a plan.
    pub nodes: Option<[String; 2]>,
}

/// A set of antenna heights, and how well it does.
struct Choice {
    heights: Vec<Metres>,
    score: Score,
}

/// The best heights, beside the tallest mast and the classical spacing.
pub struct Advice {
    link: DesignedLink,
    /// The greatest path loss at which the link still works.
    bearable: Option<Db>,
    goal: Goal,
    best: Choice,
    tallest: Choice,
    /// The classical spacing. It is `None` for one antenna, and if it does not fit on the mast.
    classical: Option<Choice>,
    /// The score at each height of the antenna that was placed last.
    curve: Vec<(Metres, Score)>,
    /// The first antenna's last lobe, at each of the link's water levels.
    lobes: Vec<Option<LastLobe>>,
}

impl Advice {
    /// Chooses heights for `count` antennas, including those to `keep`.
    pub fn new(link: DesignedLink, design: &Design, keep: &[Metres], count: usize) -> Result<Self> {
        let choice = |heights: Vec<Metres>| Choice {
            score: design.score(&heights),
            heights,
        };
        let best = choice(design.choose(keep, count));
        let top = *design.heights.end();
        if best.score.mean_loss.is_none()
            && (design.goal == Goal::MeanLoss || best.score.outage == 1.0)
        {
            let problem = Problem::new(format!(
                "at no height up to {} m is there a path all through the tide",
                rounded(top.0, 2)
            ));
            return Err(problem.fix(
                "raise --heights clear of high water and the terrain, and check the distance",
            ));
        }
        let spacing = classical_spacing(
            link.channel.frequency,
            link.distance,
            link.far.unwrap_or(top),
        );
        let classical: Vec<Metres> = (0..count)
            .map(|place| top - Metres(place as f64 * spacing.0))
            .collect();
        let fits = count > 1
            && classical
                .iter()
                .all(|height| design.heights.contains(height));
        let lobe = |level: Metres| {
            last_lobe(
                link.model,
                &link.channel,
                best.heights[0] - level,
                link.boat?,
            )
        };
        Ok(Self {
            bearable: design.bearable,
            goal: design.goal,
            tallest: choice(vec![top]),
            classical: fits.then(|| choice(classical)),
            curve: design.curve(&best.heights[..count - 1]),
            lobes: link.levels.map(lobe).into(),
            best,
            link,
        })
    }

    /// Returns the advice as the JSON that the command prints.
    pub fn json(&self) -> Value {
        let metres = |length: Metres| rounded(length.0, 3);
        let choice = |choice: &Choice| {
            json!({
                "heights_m": choice.heights.iter().copied().map(metres).collect::<Value>(),
                "mean_loss_db": choice.score.mean_loss.map(|loss| rounded(loss.0, 3)),
                "outage_ratio": self.bearable.map(|_| rounded(choice.score.outage, 4)),
            })
        };
        let lobe = |(level, lobe): (&Metres, &Option<LastLobe>)| {
            let LastLobe { null, peak } = (*lobe)?;
            Some(json!({
                "water_level_m": metres(*level),
                "last_null_m": metres(null),
                "d_conv_m": metres(peak),
                "good_to_m": metres(peak + peak),
            }))
        };
        let mut answer = choice(&self.best);
        answer["model"] = self.link.model.name().into();
        answer["nodes"] = json!(self.link.nodes);
        answer["max_loss_db"] = json!(self.bearable.map(|loss| rounded(loss.0, 3)));
        answer["tallest"] = choice(&self.tallest);
        answer["classical"] = json!(self.classical.as_ref().map(choice));
        answer["good_ranges"] = self
            .link
            .levels
            .iter()
            .zip(&self.lobes)
            .filter_map(lobe)
            .collect();
        answer
    }

    /// Returns the advice as text: a plot, a table of the choices, and a boat's good ranges.
    pub fn lines(&self) -> Vec<String> {
        [self.plot_lines(), self.choice_lines(), self.range_lines()].concat()
    }

    fn plot_lines(&self) -> Vec<String> {
        let (what, value): (_, fn(&Score) -> Option<f64>) = match self.goal {
            Goal::MeanLoss => ("Mean loss in dB", |score| {
                score.mean_loss.map(|loss| loss.0)
            }),
            Goal::Outage => ("Time out in %", |score| Some(100.0 * score.outage)),
        };
        let whose = self
            .link
            .nodes
            .as_ref()
            .map_or(String::new(), |[node, peer]| {
                format!(" of {node}, towards {peer}")
            });
        let which = if self.best.heights.len() > 1 {
            "the last antenna"
        } else {
            "the antenna"
        };
        let mut lines = vec![format!(
            "{what} by the height of {which}{whose} ({})",
            self.link.model.name()
        )];
        let curve: Vec<_> = self
            .curve
            .iter()
            .filter_map(|(height, score)| Some((height.0, value(score)?)))
            .collect();
        lines.extend(plot(
            &curve,
            self.best
                .heights
                .last()
                .map(|height| height.0)
                .zip(value(&self.best.score)),
            "m",
        ));
        lines
    }

    fn choice_lines(&self) -> Vec<String> {
        let row = |name: &str, choice: &Choice| {
            let heights: Vec<String> = choice
                .heights
                .iter()
                .map(|height| format!("{:.2} m", height.0))
                .collect();
            let outage = self.bearable.map_or(String::new(), |_| {
                format!("out {} % of the time", percent(Some(choice.score.outage)))
            });
            vec![
                name.into(),
                heights.join(", "),
                format!(
                    "mean loss {} dB",
                    figure(choice.score.mean_loss.map(|loss| loss.0), 2)
                ),
                outage,
            ]
        };
        let mut rows = vec![
            row("● best", &self.best),
            row("  tallest mast", &self.tallest),
        ];
        rows.extend(
            self.classical
                .iter()
                .map(|choice| row("  classical spacing", choice)),
        );
        let mut lines = columns(&rows, 2);
        if self.classical.is_none() && self.best.heights.len() > 1 {
            lines.push("  The classical spacing does not fit within these heights.".into());
        }
        lines
    }

    fn range_lines(&self) -> Vec<String> {
        let line = |(state, lobe): (&str, &Option<LastLobe>)| {
            let LastLobe { null, peak } = (*lobe)?;
            Some(format!(
                "At {state}, a boat passes the last null at {:.1} m, \
                 and has a good range from {:.1} to {:.1} m.",
                null.0,
                peak.0,
                2.0 * peak.0
            ))
        };
        let states = ["low water", "mid-tide", "high water"];
        states
            .into_iter()
            .zip(&self.lobes)
            .filter_map(line)
            .collect()
    }
}
