//! The bundled tide stations. `cargo xtask stations` makes their table, and docs/formats.md
//! describes it.

use std::sync::LazyLock;

use chrono_tz::Tz;
use tidelab_models::geodesy::Position;
use tidelab_models::tide::{Offset, Offsets};
use tidelab_models::units::Metres;

use super::Gauge;
use super::conventions::Convention;
use crate::support::problem::{Problem, Result};

const HEADING: &str = "tidelab stations\t1";
/// Beyond this, the site's tide may well be an hour or a third off the gauge's.
const FAR: Metres = Metres(50_000.0);
/// A gauge whose constituents of a day or less add up to under this is on a lake, or far up a
/// river.
const HARDLY_A_TIDE: f64 = 0.05;

/// The tides of these two networks in TICON-4 come some 5 and 8 hours before those of other gauges
/// beside them, as if local time had been taken for UTC.
const MISTIMED: [&str; 2] = ["-sfwmd", "-cm"];

static BUNDLED: LazyLock<Table<'static>> =
    LazyLock::new(|| Table::parse(include_str!("../../../data/stations.tsv")).unwrap_or_default());

#[derive(Default)]
pub struct Table<'a>(Vec<Station<'a>>);

#[derive(Clone, Copy)]
pub struct Station<'a> {
    pub id: &'a str,
    pub name: &'a str,
    pub region: &'a str,
    pub country: &'a str,
    zone: &'a str,
    pub position: Position,
    /// Its own line, the cells there after its position, and its source's line.
    line: &'a str,
    tide: &'a str,
    source: &'a str,
}

pub fn bundled() -> &'static Table<'static> {
    &BUNDLED
}

/// Lower case, and without accents.
fn plain(text: &str) -> String {
    deunicode::deunicode(text).to_lowercase()
}

impl<'a> Table<'a> {
    /// `None` if it is damaged, or of a newer version.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (mut lines, mut source, mut stations) = (text.lines(), "", Vec::new());
        for line in lines
            .next()
            .filter(|first| *first == HEADING)
            .map(|_| lines)?
        {
            match line.splitn(9, '\t').collect::<Vec<_>>()[..] {
                ["C", ..] => source = line,
                [
                    "H" | "S",
                    id,
                    name,
                    region,
                    country,
                    zone,
                    latitude,
                    longitude,
                    tide,
                ] => {
                    let position = Position::new(latitude.parse().ok()?, longitude.parse().ok()?)?;
                    stations.push(Station {
                        id,
                        name,
                        region,
                        country,
                        zone,
                        position,
                        line,
                        tide,
                        source,
                    });
                }
                _ => {}
            }
        }
        Some(Self(stations))
    }

    pub fn all(&self) -> &[Station<'a>] {
        &self.0
    }

    /// By its id, with or without its source, or by a name that only one station has.
    pub fn find(&self, wanted: &str) -> Result<Station<'a>> {
        let (wanted, folded) = (wanted.trim(), plain(wanted.trim()));
        let has_id = |station: &&Station| {
            [station.id, station.own_id()]
                .iter()
                .any(|id| id.eq_ignore_ascii_case(wanted))
        };
        let mut found: Vec<&Station> = self.0.iter().filter(has_id).collect();
        if found.is_empty() {
            found.extend(
                self.0
                    .iter()
                    .filter(|station| plain(station.name) == folded),
            );
        }
        let ids = |stations: &[Station]| {
            stations
                .iter()
                .take(4)
                .map(|station| station.title())
                .collect::<Vec<_>>()
                .join("; ")
        };
        match (&found[..], self.search(wanted)) {
            ([only], _) => Ok(**only),
            ([], like) if like.is_empty() => Err(Problem::new(format!(
                "there is no tide station {wanted:?}"
            ))
            .fix(
                "find its id with `tidelab tide stations NAME`, or `tidelab tide stations LAT,LON`",
            )),
            (_, like) => Err(
                Problem::new(format!("{wanted:?} is not one tide station's id"))
                    .fix(format!("give one, such as {}", ids(&like))),
            ),
        }
    }

    /// Those that have every word in their id, name, region or country. Names come first.
    pub fn search(&self, query: &str) -> Vec<Station<'a>> {
        let query = plain(query.trim());
        let matches = |station: &&Station| {
            let text =
                plain(&[station.id, station.name, station.region, station.country].join(" "));
            query.split([' ', ',']).all(|word| text.contains(word))
        };
        let mut found: Vec<Station> = self.0.iter().filter(matches).copied().collect();
        found.sort_by_cached_key(|station| {
            let name = plain(station.name);
            (
                name != query,
                !name.starts_with(&query),
                !name.contains(&query),
                station.is_subordinate(),
            )
        });
        found
    }

    /// The nearest come first.
    pub fn around(&self, place: Position) -> Vec<(Station<'a>, Metres)> {
        let mut stations: Vec<_> = self
            .0
            .iter()
            .map(|station| (*station, station.position.distance(place)))
            .collect();
        stations.sort_by(|one, other| one.1.0.total_cmp(&other.1.0));
        stations
    }

    /// Never one whose times are known to be wrong.
    pub fn nearest(&self, place: Position) -> Option<Station<'a>> {
        self.around(place)
            .into_iter()
            .map(|(station, _)| station)
            .find(|station| !station.is_mistimed())
    }

    /// `place` is where the tide is wanted, if that is known. The notes say which station it is.
    pub fn gauge(&self, station: Station, place: Option<Position>) -> Result<Gauge> {
        let mut gauge = self.read(station).ok_or_else(|| {
            Problem::new(format!(
                "the figures of the tide station {} are damaged",
                station.id
            ))
            .fix("take another station")
        })?;
        let distance = place.map(|place| station.position.distance(place));
        let off = distance.map_or(String::new(), |distance| {
            format!(", {:.1} km off", distance.0 / 1e3)
        });
        gauge.origin = Some(format!(
            "Tide of {}{off}. {}",
            station.title(),
            station.credit()
        ));
        let doubts = [
            (
                distance > Some(FAR),
                "is far off, so the tide here may differ by hours; measure it, and fit or adapt it",
            ),
            (
                station.tide.starts_with("doubtful"),
                "has a record that its publisher doubts; compare it with a tide table",
            ),
            (
                station.is_mistimed(),
                "is of a network whose tides are hours off their neighbours'; take another",
            ),
            (
                gauge.daily_amplitudes() < HARDLY_A_TIDE,
                "has hardly any tide; check that it is on your water",
            ),
        ];
        gauge.notes.extend(
            doubts
                .iter()
                .filter(|doubt| doubt.0)
                .map(|(_, doubt)| format!("the station {} {doubt}", station.name)),
        );
        Ok(gauge)
    }

    /// A table of this station alone, for a recording to keep.
    pub fn excerpt(&self, station: Station) -> String {
        let reference = self.reference(station).map(|reference| reference.line);
        [HEADING, station.source, station.line]
            .into_iter()
            .chain(reference)
            .map(|line| format!("{line}\n"))
            .collect()
    }

    fn reference(&self, station: Station) -> Option<Station<'a>> {
        let id = station
            .tide
            .split('\t')
            .next()
            .filter(|_| station.is_subordinate())?;
        self.0
            .iter()
            .find(|other| other.id == id && !other.is_subordinate())
            .copied()
    }

    fn read(&self, station: Station) -> Option<Gauge> {
        let number = |text: &str| text.parse().ok().filter(|number: &f64| number.abs() < 1e7);
        match station.tide.split('\t').collect::<Vec<_>>()[..] {
            [_, datum, kind, high_minutes, low_minutes, high, low] => {
                let mut gauge = self.read(self.reference(station)?)?;
                let offset = |minutes, height| {
                    let (ratio, addition) = if kind == "ratio" {
                        (number(height)?, 0.0)
                    } else {
                        (1.0, number(height)?)
                    };
                    Some(Offset {
                        micros: (number(minutes)? * 60e6) as i64,
                        ratio,
                        addition: Metres(addition),
                    })
                };
                let chart = gauge.datum(datum).ok()?;
                let (high, low) = (offset(high_minutes, high)?, offset(low_minutes, low)?);
                let reference_range = gauge.mean_waters().map(|level| level - chart);
                let offsets = Offsets {
                    high,
                    low,
                    reference_mean: Metres(-chart.0),
                    reference_range,
                };
                (gauge.offsets, gauge.datums) = (
                    Some(offsets),
                    vec![(datum.into(), Metres(-offsets.mean().0))],
                );
                Some(gauge)
            }
            [_, datums, harmonics] => {
                let mut gauge = Gauge {
                    convention: Convention::of(station.source_cell(2), station.id),
                    ..Gauge::default()
                };
                for (name, figures) in station.source_cell(4).split(' ').zip(harmonics.split(',')) {
                    let Some((millimetres, phase)) = figures.split_once(' ') else {
                        continue;
                    };
                    gauge
                        .add(name, number(millimetres)? / 1e3, number(phase)?, None)
                        .ok()?;
                }
                for (name, millimetres) in
                    datums.split(' ').filter_map(|datum| datum.split_once('='))
                {
                    gauge
                        .datums
                        .push((name.into(), Metres(number(millimetres)? / 1e3)));
                }
                gauge.unknown.is_empty().then_some(gauge)
            }
            _ => None,
        }
    }
}

impl Station<'_> {
    pub fn is_subordinate(&self) -> bool {
        self.line.starts_with('S')
    }

    pub fn is_mistimed(&self) -> bool {
        MISTIMED.iter().any(|network| self.id.ends_with(network))
    }

    pub fn zone(&self) -> Option<Tz> {
        self.zone.parse().ok()
    }

    pub fn title(&self) -> String {
        format!("{}, {} ({})", self.name, self.country, self.id)
    }

    /// Its source, and the notice that its licence asks for.
    pub fn credit(&self) -> String {
        let (source, notice) = (self.source_cell(2), self.source_cell(3));
        if notice.contains(source) {
            notice.into()
        } else {
            format!("{notice}. Source: {source}")
        }
    }

    fn own_id(&self) -> &str {
        self.id.split_once('/').map_or(self.id, |(_, own)| own)
    }

    fn source_cell(&self, place: usize) -> &str {
        self.source.split('\t').nth(place).unwrap_or_default()
    }
}
