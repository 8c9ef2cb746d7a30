//! `tidelab link design`: the link to design, from flags or from a plan.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use tidelab_models::design::{Design, Goal};
use tidelab_models::propagation::{Model, Path};
use tidelab_models::scene::{Hop, Mount, Water};
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Db, Hertz, Metres};

use super::advice::{Advice, DesignedLink};
use super::{Medium, frequency, length, models};
use crate::commands::run::now;
use crate::commands::{find_node, named, period};
use crate::plan::Plan;
use crate::support::input::time::local;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{say, warn};

/// The time from one spring tide to the next, in microseconds.
const FORTNIGHT_US: i64 = 1_275_700_000_000;
/// How many water levels are sampled over the period.
const WATERS: i64 = 8192;

#[derive(clap::Args)]
pub struct Arguments {
    /// Design over this plan's site, radio, tide and terrain
    #[arg(
        conflicts_with_all = ["frequency", "distance", "tide_range", "floating_height", "medium"]
    )]
    plan: Option<PathBuf>,
    /// The heights to choose from, such as 2m..4m; on the shore, above mean sea level
    #[arg(long, value_name = "LOW..HIGH", value_parser = heights)]
    heights: RangeInclusive<Metres>,
    /// How many antennas to place. The one with the strongest signal is always used
    #[arg(
        long,
        value_name = "N",
        default_value_t = 1,
        value_parser = clap::value_parser!(u8).range(1..=8)
    )]
    antennas: u8,
    /// One of the antennas is already at this height; may be repeated
    #[arg(long, value_name = "H", value_parser = length)]
    keep: Vec<Metres>,
    /// The propagation model [default: two-ray; over a plan's terrain, intertidal]
    #[arg(long, value_parser = named(models()))]
    model: Option<Model>,
    /// What to minimise: the mean path loss, or the time that the link is out
    #[arg(
        long,
        alias = "minimize",
        default_value = "loss",
        value_parser = named([("loss", Goal::MeanLoss), ("outage", Goal::Outage)])
    )]
    minimise: Goal,
    /// The path loss in dB above which the link is out [default: the most that a plan's radios can
    /// take]
    #[arg(long, value_name = "DB", value_parser = loss)]
    max_loss: Option<Db>,
    /// The radio frequency, such as 2.4GHz
    #[arg(
        long,
        value_name = "F",
        value_parser = frequency,
        required_unless_present = "plan",
        help_heading = "Without a plan"
    )]
    frequency: Option<Hertz>,
    /// The distance between the two ends, such as 745m
    #[arg(
        long,
        value_name = "D",
        value_parser = length,
        required_unless_present = "plan",
        help_heading = "Without a plan"
    )]
    distance: Option<Metres>,
    /// The height from low to high water. Levels are spread evenly over it
    #[arg(
        long,
        value_name = "R",
        value_parser = length,
        required_unless_present = "plan",
        help_heading = "Without a plan"
    )]
    tide_range: Option<Metres>,
    /// The far end floats, with its antenna this high [default: it is a shore, with the same
    /// heights]
    #[arg(long, value_name = "H", value_parser = length, help_heading = "Without a plan")]
    floating_height: Option<Metres>,
    #[command(flatten, next_help_heading = "Without a plan")]
    medium: Medium,
    /// The node whose antenna is designed [default: the first fixed node]
    #[arg(long, requires = "plan", help_heading = "With a plan")]
    node: Option<String>,
    /// The far end, which stays as it is [default: the only other node]
    #[arg(
        long,
        value_name = "NODE",
        requires = "plan",
        help_heading = "With a plan"
    )]
    peer: Option<String>,
    /// The start of the period to design for [default: all of a table of levels, or a fortnight
    /// from now]
    #[arg(long, value_name = "T", requires_all = ["plan", "to"], help_heading = "With a plan")]
    from: Option<String>,
    /// The end of that period
    #[arg(
        long,
        value_name = "T",
        requires = "from",
        help_heading = "With a plan"
    )]
    to: Option<String>,
}

/// Reads a range of heights. In `6..12ft`, the unit holds for both ends.
fn heights(text: &str) -> Result<RangeInclusive<Metres>, String> {
    let (low, high) = text
        .split_once("..")
        .ok_or("write the lowest and the highest, as in 2m..4m")?;
    let unit = if low.trim().parse::<f64>().is_ok() {
        high.trim_start_matches(|character: char| !character.is_alphabetic())
    } else {
        ""
    };
    Some(length(format!("{low}{unit}").trim())?..=length(high.trim())?)
        .filter(|range| !range.is_empty())
        .ok_or("write the lower one first".into())
}

fn loss(text: &str) -> Result<Db, String> {
    let number = text
        .trim_end_matches(char::is_alphabetic)
        .trim()
        .parse()
        .ok()
        .filter(|loss| (1.0..=300.0).contains(loss));
    number.map(Db).ok_or("give a path loss, as in 120dB".into())
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    if arguments.keep.len() > arguments.antennas.into() {
        return Err(
            Problem::wrong_call("--keep names more antennas than --antennas has")
                .fix("raise --antennas"),
        );
    }
    let advice = match &arguments.plan {
        Some(path) => for_plan(&arguments, &Plan::load(path)?),
        None => for_flags(&arguments),
    }?;
    if !json {
        advice.lines().into_iter().for_each(say);
    }
    Output::stdout().json(&advice.json())
}

impl Arguments {
    fn advise(
        &self,
        link: DesignedLink,
        bearable: Option<Db>,
        loss: &dyn Fn(Metres, f64) -> Option<Db>,
    ) -> Result<Advice> {
        let design = Design {
            loss,
            heights: self.heights.clone(),
            bearable: self.max_loss.or(bearable),
            goal: self.minimise,
        };
        Advice::new(link, &design, &self.keep, self.antennas.into())
    }
}

fn for_flags(arguments: &Arguments) -> Result<Advice> {
    let model = arguments.model.unwrap_or(Model::TwoRay);
    if model == Model::Intertidal {
        return Err(
            Problem::wrong_call("intertidal needs a terrain").fix("give a plan that has one")
        );
    }
    if arguments.minimise == Goal::Outage && arguments.max_loss.is_none() {
        return Err(
            Problem::wrong_call("nothing says at what loss the link is out")
                .fix("add --max-loss, or give a plan"),
        );
    }
    let channel = arguments
        .medium
        .channel(arguments.frequency.unwrap_or_default());
    let distance = arguments.distance.unwrap_or_default();
    let range = arguments.tide_range.unwrap_or_default().0;
    let loss = |height: Metres, state: f64| {
        let tx_height = height - Metres(range * (state - 0.5));
        model.path_loss(
            &channel,
            &Path {
                distance,
                tx_height,
                rx_height: arguments.floating_height.unwrap_or(tx_height),
            },
        )
    };
    let levels = [-range / 2.0, 0.0, range / 2.0].map(Metres);
    arguments.advise(
        DesignedLink {
            model,
            channel,
            distance,
            levels,
            boat: arguments.floating_height,
            far: arguments.floating_height,
            nodes: None,
        },
        None,
        &loss,
    )
}

fn for_plan(arguments: &Arguments, plan: &Plan) -> Result<Advice> {
    plan.name_station();
    plan.notes.iter().for_each(warn);
    let scene = &plan.scene;
    let (node, peer) = ends(arguments, plan)?;
    let names = [node, peer].map(|node| plan.nodes[node].name.clone());
    let (hop, far) = known_hop(plan, node, peer)?;
    let waters = waters(arguments, plan)?;
    let model = arguments.model.unwrap_or(if hop.has_terrain() {
        Model::Intertidal
    } else {
        Model::TwoRay
    });
    let water = |state: f64| interpolate(&waters, state);
    let loss = |height, state| {
        let mut hop = hop;
        hop.mounts[0] = Some(
            hop.mounts[0]
                .unwrap_or(Mount::Fixed(height))
                .with_height(height),
        );
        hop.loss(model, water(state))
    };
    let bearable = plan.radio.power + scene.antennas[node].gain + scene.antennas[peer].gain
        - plan.radio.modulation.sensitivity();
    let levels = [0.0, 0.5, 1.0].map(|state| water(state).level);
    let is_afloat = matches!(
        hop.mounts[0],
        Some(Mount::Floating(_) | Mount::Grounding { .. })
    );
    let boat = (matches!(far, Mount::Floating(_)) && !is_afloat).then(|| far.height());
    let link = DesignedLink {
        model,
        channel: hop.channel,
        distance: hop.distance,
        levels,
        boat,
        far: Some(far.height_above_water(levels[1])),
        nodes: Some(names),
    };
    arguments.advise(link, Some(bearable), &loss)
}

/// Returns the path between two nodes, and the mount of the `peer`'s antenna.
fn known_hop(plan: &Plan, node: usize, peer: usize) -> Result<(Hop<'_>, Mount)> {
    let scene = &plan.scene;
    let names = [node, peer].map(|node| &plan.nodes[node].name);
    let hop = scene
        .distance(node, peer)
        .and_then(|distance| scene.hop((node, peer), distance));
    let hop = hop.map(|hop| hop.with_reflection_share(plan.reflection));
    hop.and_then(|hop| Some((hop, hop.mounts[1]?)))
        .ok_or_else(|| {
            let problem = Problem::new(format!(
                "{}: the path from {} to {} is not known",
                plan.source.name, names[0], names[1]
            ));
            problem.fix(format!(
                "give both a `position`, and {} a `height`",
                names[1]
            ))
        })
}

/// Returns the water at a `state` of the tide, from 0 for the lowest to 1 for the highest.
fn interpolate(waters: &[Water], state: f64) -> Water {
    let place = state * (waters.len() - 1) as f64;
    let below = waters[place as usize];
    let above = waters[place.ceil() as usize];
    Water {
        level: below.level + Metres(place.fract() * (above.level - below.level).0),
        ..below
    }
}

/// Returns the node whose antenna is designed, and the far end.
fn ends(arguments: &Arguments, plan: &Plan) -> Result<(usize, usize)> {
    let all = || 0..plan.nodes.len();
    let names = || plan.nodes.iter().map(|node| node.name.as_str());
    let find = |name: &String| find_node(plan, name);
    let peer = arguments.peer.as_ref().map(find).transpose()?;
    let fixed = all().find(|&node| {
        Some(node) != peer
            && matches!(
                plan.scene.antennas[node].mount,
                None | Some(Mount::Fixed(_))
            )
    });
    let node = arguments
        .node
        .as_ref()
        .map(find)
        .transpose()?
        .or(fixed)
        .unwrap_or(0);
    let others: Vec<usize> = all()
        .filter(|other| *other != node && peer.is_none_or(|peer| peer == *other))
        .collect();
    match others[..] {
        [peer] => Ok((node, peer)),
        _ => Err(Problem::wrong_call(format!(
            "it is not clear which node is the far end of {}",
            plan.nodes[node].name
        ))
        .fix(format!(
            "name two of these with --node and --peer: {}",
            names().collect::<Vec<_>>().join(", ")
        ))),
    }
}

/// Samples the water at equal steps of time, and sorts it from the lowest level to the highest.
fn waters(arguments: &Arguments, plan: &Plan) -> Result<Vec<Water>> {
    let Some(tide) = &plan.scene.tide else {
        return Ok(vec![Water::default()]);
    };
    let ever = UtcTime(i64::MIN / 2)..=UtcTime(i64::MAX / 2);
    let modelled = tide
        .profiles()
        .iter()
        .find_map(|profile| Some(profile.levels.first()?.0..=profile.levels.last()?.0));
    let covered = tide.covered(modelled.unwrap_or(ever.clone()));
    let table = covered
        .first()
        .zip(covered.last())
        .map(|(first, last)| *first.start()..=*last.end())
        .filter(|table| *table != ever);
    let asked = arguments
        .from
        .as_ref()
        .zip(arguments.to.as_ref())
        .map(|(from, to)| period(from, to, plan.zone))
        .transpose()?;
    let (from, to) = asked
        .or(table)
        .unwrap_or(now()..=now().offset(FORTNIGHT_US))
        .into_inner();
    let times = (0..WATERS).map(|step| from.offset(to.micros_since(from) / WATERS * step));
    let mut waters: Vec<Water> = times.filter_map(|time| plan.scene.water(time)).collect();
    waters.sort_by(|one, other| one.level.0.total_cmp(&other.level.0));
    let [from, to] = [from, to].map(|time| local(time, plan.zone, "%F %H:%M %Z"));
    match 100 * (WATERS - waters.len() as i64) / WATERS {
        100 => {
            return Err(Problem::new(format!(
                "{}: the tide has no level from {from} to {to}",
                plan.source.name
            ))
            .fix("give --from and --to within its file"));
        }
        0 => {}
        unknown => warn(format_args!(
            "the tide has no level for {unknown} % of the time, which is left out"
        )),
    }
    say(format_args!("The tides are those from {from} to {to}."));
    Ok(waters)
}
