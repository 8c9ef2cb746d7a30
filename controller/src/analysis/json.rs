//! Helpers for the JSON form of results.

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

use crate::support::screen::rounded;

/// Serializes a number, or an optional one, rounded to three decimals.
pub(super) fn three_decimals<S: Serializer>(
    value: &(impl Copy + Into<Option<f64>>),
    serializer: S,
) -> Result<S::Ok, S::Error> {
    round((*value).into(), 3).serialize(serializer)
}

/// Serializes a number, or an optional one, rounded to six decimals.
pub(super) fn six_decimals<S: Serializer>(
    value: &(impl Copy + Into<Option<f64>>),
    serializer: S,
) -> Result<S::Ok, S::Error> {
    round((*value).into(), 6).serialize(serializer)
}

/// Rounds a number that may be unknown.
pub(super) fn round(value: Option<f64>, decimals: usize) -> Option<f64> {
    value.map(|value| rounded(value, decimals))
}

/// Serializes pairs of key and value as an object, in their order.
pub(super) fn as_object<S: Serializer>(
    pairs: &[(&str, impl Serialize)],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().map(|(key, value)| (key, value)))
}

/// Returns the JSON of a result.
pub(super) fn to_value(result: &impl Serialize) -> Value {
    serde_json::to_value(result).expect("the keys of a result are strings")
}

/// Returns the fields of a result that is a struct, as JSON.
pub(super) fn to_object(result: &impl Serialize) -> Map<String, Value> {
    match to_value(result) {
        Value::Object(fields) => fields,
        _ => unreachable!("a struct is serialized as an object"),
    }
}
