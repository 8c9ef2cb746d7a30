//! Values in JSON, under the several names and types that servers' versions give them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use chrono_tz::Tz;
use serde_json::Value;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use super::super::table::values::{bandwidth_hz, data_rate, frequency_hz};
use crate::import::entry::{hex, place};
use crate::recording::is_real_date;
use crate::recording::{Channel, Technology};
use crate::support::input::time::Written;
use crate::support::input::times::epoch;

/// Where a payload's decoder is apt to put a position, and under what names.
const AXES: [[&str; 2]; 5] = [
    ["latitude", "longitude"],
    ["lat", "lon"],
    ["lat", "lng"],
    ["Latitude", "Longitude"],
    ["latitudeDeg", "longitudeDeg"],
];

/// Returns the value at the first of these paths that has one, or null. Dots part a path's keys.
pub fn get<'a>(value: &'a Value, paths: &[&str]) -> &'a Value {
    let follow = |path: &&str| {
        path.split('.').try_fold(value, |value, key| {
            value
                .get(key)
                .or_else(|| value.get(key.parse::<usize>().ok()?))
        })
    };
    paths
        .iter()
        .filter_map(follow)
        .find(|found| !found.is_null() && *found != "")
        .unwrap_or(&Value::Null)
}

/// Reads a number, which may be written as text, as Protobuf's JSON does with large ones.
pub fn figure(value: &Value, paths: &[&str]) -> Option<f64> {
    let found = get(value, paths);
    found
        .as_f64()
        .or_else(|| found.as_str()?.parse().ok())
        .filter(|figure| figure.is_finite())
}

/// Reads a number that is 0 if its key is absent, since Protobuf's JSON leaves zeros out.
pub fn figure_or_zero(value: &Value, keys: &[&str]) -> Option<f64> {
    figure(value, keys).or(keys
        .iter()
        .all(|key| value.get(key).is_none())
        .then_some(0.0))
}

pub fn text(value: &Value, paths: &[&str]) -> Option<String> {
    get(value, paths).as_str().map(String::from)
}

/// Reads bytes that are written in base64.
pub fn bytes(value: &Value, paths: &[&str]) -> Option<Vec<u8>> {
    BASE64.decode(get(value, paths).as_str()?).ok()
}

/// Reads an EUI or an address. One in base64 is converted to hexadecimal.
pub fn eui(value: &Value, paths: &[&str]) -> Option<String> {
    let own = text(value, paths)?;
    let packed =
        bytes(value, paths).filter(|bytes| own.ends_with('=') && [4, 8].contains(&bytes.len()));
    Some(packed.map_or(own, |bytes| hex(&bytes, "")))
}

/// Returns the first of these times that is a real date. A gateway with no GPS may report 1970.
pub fn time(value: &Value, paths: &[&str]) -> Option<UtcTime> {
    let read = |path: &&str| match get(value, &[path]) {
        Value::String(text) => Written::parse(text, None)
            .and_then(|time| time.in_zone(Tz::UTC).single())
            .or_else(|| epoch(text)),
        other => epoch(&other.to_string()),
    };
    paths
        .iter()
        .filter_map(read)
        .find(|time| is_real_date(*time))
}

/// Finds a position in an object, or up to two levels within it.
pub fn position(value: &Value) -> Option<Position> {
    let own = |value: &Value| {
        AXES.iter()
            .find_map(|[north, east]| place(figure(value, &[north]), figure(value, &[east])))
    };
    fn within(value: &Value) -> impl Iterator<Item = &Value> {
        value
            .as_object()
            .into_iter()
            .flat_map(|object| object.values())
    }
    own(value)
        .or_else(|| within(value).find_map(own))
        .or_else(|| within(value).flat_map(within).find_map(own))
}

/// Reads LoRa's settings. `rate` is an object with the spreading factor, or text such as
/// `SF7BW125`.
pub fn channel(frequency: Option<f64>, rate: &Value) -> Channel {
    let factor = figure(rate, &["spreading_factor", "spreadingFactor"])
        .filter(|factor| (5.0..=12.0).contains(factor));
    let own = factor.map(|factor| {
        (
            factor as u8,
            figure(rate, &["bandwidth"]).and_then(bandwidth_hz),
        )
    });
    let (spreading_factor, bandwidth) = own.or_else(|| data_rate(rate.as_str()?)).unzip();
    Channel {
        frequency_hz: frequency.and_then(frequency_hz),
        bandwidth_hz: bandwidth.flatten(),
        spreading_factor,
        ..Channel::of(Technology::Lora)
    }
}

/// Returns a list's items. A single object counts as a list of one.
pub fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(
        if value.is_object() {
            std::slice::from_ref(value)
        } else {
            &[]
        },
        Vec::as_slice,
    )
}
