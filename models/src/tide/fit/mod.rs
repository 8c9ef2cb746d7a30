//! Constituents from a record of levels, by least squares.

mod equations;

use self::equations::Equations;
use super::{Constituent, HOUR, Harmonic, Levels, MICROS_PER_HOUR};
use crate::time::UtcTime;
use crate::units::Metres;

/// The constituents to try, the larger ones first. Of two that a record cannot tell apart, the
/// earlier is kept.
const CANDIDATES: &str = "
    M2 K1 S2 O1 N2 M4 P1 K2 Q1 MS4 M6 MN4 SA SSA MU2 NU2 L2 2N2 T2 MK3 MO3 M3 2MS6 2MN6 J1 M1 OO1
    LAM2 S1 MF MM MSF RHO 2Q1 SIG1 EPS2 2SM2 MSN2 MK4 SN4 S4 SK3 SO3 3MS4 N4 2MK5 2MO5 2SM6 2MK6
    MSN6 M8 3MS8 3MN8 2MSN8 2MS8 ETA2 MKS2 R2 MA2 MB2 PI1 PSI1 PHI1 TAU1 CHI1 THE1 SO1 UPS1 ALP1
    BET1 OP2 SK4 MSK6 2SK5 3MK7 M10 4MS10 S6";

/// A constituent that the record cannot resolve is tied to a neighbour, with that one's phase and
/// this share of its amplitude, as in the equilibrium tide. Each comes after its neighbour.
const TIES: [(&str, &str, f64); 9] = [
    ("S2", "M2", 0.465),
    ("N2", "M2", 0.191),
    ("O1", "K1", 0.711),
    ("P1", "K1", 0.331),
    ("K2", "S2", 0.272),
    ("T2", "S2", 0.058),
    ("NU2", "N2", 0.190),
    ("2N2", "N2", 0.132),
    ("Q1", "O1", 0.191),
];

/// Two constituents must drift apart by this many turns over the record (Rayleigh's criterion). It
/// is just under 1, so that a year of 365 days resolves the annual tide.
const RAYLEIGH: f64 = 0.98;
/// The length of the shortest record that can be fitted.
pub const SHORTEST_HOURS: i64 = 24;

/// The constituents that best explain a record of levels.
#[derive(Debug, Clone)]
pub struct Fit {
    /// The mean level above the record's datum.
    pub mean: Metres,
    /// Each constituent, with the name of the one that it was inferred from, if any. Predict them
    /// with [`Corrections::Continuous`](super::Corrections).
    pub harmonics: Vec<(Harmonic, Option<&'static str>)>,
    /// The RMS of what the fit leaves unexplained.
    pub residual: Metres,
}

/// One unknown amplitude and phase: a constituent, and those tied to it with their shares.
type Group = Vec<(&'static Constituent, f64)>;

/// Fits constituents to a record. Returns `None` if it is too short or too sparse to resolve M2.
pub fn fit(levels: &Levels) -> Option<Fit> {
    let (from, to) = levels.times().into_inner();
    let hours = to.micros_since(from) as f64 / MICROS_PER_HOUR;
    let hourly = || {
        (from.0..=to.0)
            .step_by(HOUR as usize)
            .filter_map(|time| Some((UtcTime(time), levels.at(UtcTime(time))?)))
    };
    let (rows, step) = if levels.is_high_and_low() {
        (hourly().collect(), HOUR)
    } else {
        (levels.rows().to_vec(), levels.step())
    };
    let mut chosen = resolvable(hours, step);
    let mut equations = Equations::new(&groups(&chosen), &rows);
    let distinct = equations.distinct();
    if distinct.len() < chosen.len() {
        chosen = distinct.into_iter().map(|place| chosen[place]).collect();
        equations = Equations::new(&groups(&chosen), &rows);
    }
    if chosen.first()?.name != "M2" || hours < SHORTEST_HOURS as f64 - 1.0 {
        return None;
    }
    let solution = equations.normal.clone().cholesky()?.solve(&equations.right);
    let harmonics = groups(&chosen)
        .into_iter()
        .enumerate()
        .flat_map(|(place, group)| {
            let cosine = solution[1 + 2 * place];
            let sine = solution[2 + 2 * place];
            let head = group[0].0;
            let phase = sine.atan2(cosine).to_degrees().rem_euclid(360.0);
            group.into_iter().map(move |(constituent, share)| {
                let harmonic = Harmonic {
                    constituent,
                    amplitude: Metres(share * cosine.hypot(sine)),
                    phase,
                };
                (harmonic, (constituent != head).then_some(head.name))
            })
        });
    let unexplained = (equations.squares - solution.dot(&equations.right)).max(0.0);
    let residual = Metres((unexplained / rows.len() as f64).sqrt());
    Some(Fit {
        mean: Metres(solution[0]),
        harmonics: harmonics.collect(),
        residual,
    })
}

/// Returns the candidates that a record of `hours`, with rows `step` microseconds apart, resolves.
fn resolvable(hours: f64, step: i64) -> Vec<&'static Constituent> {
    let mut chosen: Vec<&'static Constituent> = Vec::new();
    for candidate in CANDIDATES.split_whitespace().filter_map(Constituent::named) {
        let mut speeds = chosen.iter().map(|other| other.speed()).chain([0.0]);
        let is_apart =
            speeds.all(|speed| (speed - candidate.speed()).abs() * hours >= RAYLEIGH * 360.0);
        let is_sampled = candidate.speed() * (step as f64 / MICROS_PER_HOUR) < 175.0;
        // One day is nearly enough to tell K1 from M2, and no fit is of use without K1.
        let is_needed = candidate.name == "K1" && hours >= SHORTEST_HOURS as f64 - 1.0;
        if is_sampled && (is_apart || is_needed) {
            chosen.push(candidate);
        }
    }
    chosen
}

/// Makes a group of each chosen constituent, and ties the unresolved ones to their neighbours.
fn groups(chosen: &[&'static Constituent]) -> Vec<Group> {
    let mut groups: Vec<Group> = chosen
        .iter()
        .map(|constituent| vec![(*constituent, 1.0)])
        .collect();
    for (name, neighbour, ratio) in TIES
        .into_iter()
        .filter(|(name, ..)| chosen.iter().all(|known| known.name != *name))
    {
        for group in &mut groups {
            let share = group
                .iter()
                .find(|(member, _)| member.name == neighbour)
                .map(|(_, share)| share * ratio);
            group.extend(Constituent::named(name).zip(share));
        }
    }
    groups
}
