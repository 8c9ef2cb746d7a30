//! The bundled tide stations. `cargo xtask stations` makes their table, and docs/formats.md
//! describes it.

use std::sync::LazyLock;

use chrono_tz::Tz;
use tidelab_models::geodesy::Position;
use tidelab_models::tide::{Offset, Offsets};
use tidelab_models::units::Metres;

use super::conventions::Convention;
use super::gauge::Gauge;
use crate::support::problem::{Problem, Result};

const HEADING: &str = "tidelab stations\t1";
/// Beyond this distance, the site's tide may differ from the gauge's by an hour, or by a third of
/// its height.
const FAR: Metres = Metres(50_000.0);
/// A gauge whose constituents of a day or less add up to under this is on a lake, or far up a
/// river.
const HARDLY_A_TIDE: f64 = 0.05;

/// The tides of these two networks in TICON-4 come some 5 and 8 hours before those of other gauges
/// beside them, as if local time had been taken for UTC.
const MISTIMED: [&str; 2] = ["-sfwmd", "-cm"];

static BUNDLED: LazyLock<Table<'static>> =
    LazyLock::new(|| Table::parse(include_str!("../../../data/stations.tsv")).unwrap_or_default());

/// A list of tide stations. [`bundled`] returns the one that comes with tidelab. Pick a station
/// with [`find`](Self::find) or [`nearest`](Self::nearest), and get its constituents with
/// [`gauge`](Self::gauge).
#[derive(Default)]
pub struct Table<'a>(Vec<Station<'a>>);

/// One tide station of a [`Table`].
#[derive(Clone, Copy)]
pub struct Station<'a> {
    /// The id, which begins with the source's name, as in `noaa/9414290`.
    pub id: &'a str,
    /// The name of the place.
    pub name: &'a str,
    /// The state or province. It may be empty.
    pub region: &'a str,
    /// The name of the country.
    pub country: &'a str,
    zone: &'a str,
    /// The position of the gauge.
    pub position: Position,
    /// The station's line in the table.
    line: &'a str,
    /// The cells of that line which follow the position.
    tide: &'a str,
    /// The line that describes the station's source.
    source: &'a str,
}

/// Returns the table of the stations that come with tidelab. The first call parses it.
pub fn bundled() -> &'static Table<'static> {
    &BUNDLED
}

/// Converts a text to lower case without accents, for comparing names.
fn folded_text(text: &str) -> String {
    deunicode::deunicode(text).to_lowercase()
}

impl<'a> Table<'a> {
    /// Parses a table in the format of the bundled one. Returns `None` if it is damaged, or of a
    /// newer version.
    pub fn parse(text: &'a str) -> Option<Self> {
        let mut lines = text.lines();
        if lines.next() != Some(HEADING) {
            return None;
        }
        let mut source = "";
        let mut stations = Vec::new();
        for line in lines {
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

    /// Returns all stations, in the table's order.
    pub fn all(&self) -> &[Station<'a>] {
        &self.0
    }

    /// Finds a station by its id, with or without the source's name, or by a name that only one
    /// station has. It fails if there is no such station, or more than one.
    pub fn find(&self, wanted: &str) -> Result<Station<'a>> {
        let wanted = wanted.trim();
        let folded = folded_text(wanted);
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
                    .filter(|station| folded_text(station.name) == folded),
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

    /// Returns the stations that have every word of `query` in their id, name, region or country.
    /// Case and accents are ignored, and those whose name matches come first.
    pub fn search(&self, query: &str) -> Vec<Station<'a>> {
        let query = folded_text(query.trim());
        let matches = |station: &&Station| {
            let text =
                folded_text(&[station.id, station.name, station.region, station.country].join(" "));
            query.split([' ', ',']).all(|word| text.contains(word))
        };
        let mut found: Vec<Station> = self.0.iter().filter(matches).copied().collect();
        found.sort_by_cached_key(|station| {
            let name = folded_text(station.name);
            (
                name != query,
                !name.starts_with(&query),
                !name.contains(&query),
                station.is_subordinate(),
            )
        });
        found
    }

    /// Returns all stations with their distances from `place`, the nearest first.
    pub fn around(&self, place: Position) -> Vec<(Station<'a>, Metres)> {
        let mut stations: Vec<_> = self
            .0
            .iter()
            .map(|station| (*station, station.position.distance(place)))
            .collect();
        stations.sort_by(|one, other| one.1.0.total_cmp(&other.1.0));
        stations
    }

    /// Returns the station nearest to `place`, leaving out those that are
    /// [mistimed](Station::is_mistimed).
    pub fn nearest(&self, place: Position) -> Option<Station<'a>> {
        self.around(place)
            .into_iter()
            .map(|(station, _)| station)
            .find(|station| !station.is_mistimed())
    }

    /// Returns the constituents and datums of one of this table's stations. It fails if the
    /// station's figures are damaged. `place` is where the tide is wanted, if that is known. The
    /// gauge's notes warn of a station that is far from there, or whose data are doubtful.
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

    /// Returns the text of a table with only this station and any reference station that it needs.
    /// A recording keeps it, and [`parse`](Self::parse) reads it.
    pub fn excerpt(&self, station: Station) -> String {
        let reference = self.reference(station).map(|reference| reference.line);
        [HEADING, station.source, station.line]
            .into_iter()
            .chain(reference)
            .map(|line| format!("{line}\n"))
            .collect()
    }

    /// Returns the station from which a subordinate station's tide is derived.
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

    /// Reads a station's figures. Returns `None` if they are damaged.
    fn read(&self, station: Station) -> Option<Gauge> {
        match station.tide.split('\t').collect::<Vec<_>>()[..] {
            [_, datum, kind, high_minutes, low_minutes, high, low] => {
                let reference = self.read(self.reference(station)?)?;
                let high = offset(kind, high_minutes, high)?;
                let low = offset(kind, low_minutes, low)?;
                subordinate_gauge(reference, datum, high, low)
            }
            [_, datums, harmonics] => harmonic_gauge(station, datums, harmonics),
            _ => None,
        }
    }
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.abs() < 1e7)
}

/// Reads an offset of high or low water. `kind` says whether `height` is a ratio or is added.
fn offset(kind: &str, minutes: &str, height: &str) -> Option<Offset> {
    let height = number(height)?;
    let is_ratio = kind == "ratio";
    Some(Offset {
        micros: (number(minutes)? * 60e6) as i64,
        ratio: if is_ratio { height } else { 1.0 },
        addition: Metres(if is_ratio { 0.0 } else { height }),
    })
}

/// Derives a subordinate station's gauge from its reference's. The offsets apply above `datum`.
fn subordinate_gauge(mut gauge: Gauge, datum: &str, high: Offset, low: Offset) -> Option<Gauge> {
    let chart = gauge.datum(datum).ok()?;
    let offsets = Offsets {
        high,
        low,
        reference_mean: Metres(-chart.0),
        reference_range: gauge.mean_waters().map(|level| level - chart),
    };
    gauge.offsets = Some(offsets);
    gauge.datums = vec![(datum.into(), Metres(-offsets.mean().0))];
    Some(gauge)
}

/// Reads the gauge of a station that has its own constituents. Its source's line has their names.
fn harmonic_gauge(station: Station, datums: &str, harmonics: &str) -> Option<Gauge> {
    let mut gauge = Gauge {
        convention: Convention::of(station.source_cell(2), station.id),
        ..Gauge::default()
    };
    for (name, figures) in station.source_cell(4).split(' ').zip(harmonics.split(',')) {
        if let Some((millimetres, phase)) = figures.split_once(' ') {
            let amplitude = number(millimetres)? / 1e3;
            gauge.add(name, amplitude, number(phase)?, None).ok()?;
        }
    }
    for (name, millimetres) in datums.split(' ').filter_map(|datum| datum.split_once('=')) {
        let height = Metres(number(millimetres)? / 1e3);
        gauge.datums.push((name.into(), height));
    }
    gauge.unknown.is_empty().then_some(gauge)
}

impl Station<'_> {
    /// Whether the station has no constituents of its own. Its tide is then that of a reference
    /// station, with offsets in time and height.
    pub fn is_subordinate(&self) -> bool {
        self.line.starts_with('S')
    }

    /// Whether the station belongs to a network whose published times are known to be hours off.
    pub fn is_mistimed(&self) -> bool {
        MISTIMED.iter().any(|network| self.id.ends_with(network))
    }

    /// Returns the station's time zone, if the table gives a valid one.
    pub fn zone(&self) -> Option<Tz> {
        self.zone.parse().ok()
    }

    /// Returns the name, the country and the id, for showing to a user.
    pub fn title(&self) -> String {
        format!("{}, {} ({})", self.name, self.country, self.id)
    }

    /// Returns the name of the data's source, and the notice that its licence asks for.
    pub fn credit(&self) -> String {
        let source = self.source_cell(2);
        let notice = self.source_cell(3);
        if notice.contains(source) {
            notice.into()
        } else {
            format!("{notice}. Source: {source}")
        }
    }

    /// Returns the id without the source's name.
    fn own_id(&self) -> &str {
        self.id.split_once('/').map_or(self.id, |(_, own)| own)
    }

    fn source_cell(&self, place: usize) -> &str {
        self.source.split('\t').nth(place).unwrap_or_default()
    }
}
