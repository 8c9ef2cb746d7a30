//! The JSON form of a fit. An estimate that was not found is `null`, and keeps its interval.

use serde::Serialize;
use serde_json::Value;

use super::{Estimate, Fit, LinkFit};
use crate::analysis::json::{as_object, three_decimals, to_value};
use crate::support::screen::rounded;

#[derive(Serialize)]
struct FitJson<'a> {
    model: &'static str,
    #[serde(serialize_with = "as_object")]
    height_error_m: Vec<(&'a str, Option<f64>)>,
    #[serde(serialize_with = "as_object")]
    height_error_interval_m: Vec<(&'a str, [f64; 2])>,
    tide_lag_min: Option<f64>,
    tide_lag_interval_min: Option<[f64; 2]>,
    reflection: Option<f64>,
    reflection_interval: Option<[f64; 2]>,
    notes: &'a [String],
}

#[derive(Serialize)]
struct LinkFitJson {
    #[serde(serialize_with = "three_decimals")]
    offset_db: f64,
    offset_interval_db: [f64; 2],
    offset_found: bool,
    noise_floor_dbm: Option<f64>,
    noise_floor_interval_dbm: Option<[f64; 2]>,
    #[serde(serialize_with = "three_decimals")]
    holdout_rmse_db: Option<f64>,
    #[serde(serialize_with = "three_decimals")]
    offset_only_holdout_rmse_db: Option<f64>,
    #[serde(serialize_with = "three_decimals")]
    free_space_holdout_rmse_db: Option<f64>,
}

impl Fit {
    /// Adds the fit to the JSON of the comparison whose links were fitted.
    pub fn add_to(&self, comparison: &mut Value) {
        for link in &self.links {
            comparison["links"][link.link]["fit"] = to_value(&LinkFitJson::of(link));
        }
        comparison["fit"] = to_value(&FitJson::of(self));
    }
}

impl<'a> FitJson<'a> {
    fn of(fit: &'a Fit) -> Self {
        let heights = || {
            fit.heights
                .iter()
                .map(|(node, error)| (node.as_str(), error))
        };
        Self {
            model: fit.model,
            height_error_m: heights()
                .map(|(node, error)| (node, error.rounded_value(3)))
                .collect(),
            height_error_interval_m: heights()
                .map(|(node, error)| (node, error.rounded_interval(3)))
                .collect(),
            tide_lag_min: fit.lag.and_then(|lag| lag.rounded_value(1)),
            tide_lag_interval_min: fit.lag.map(|lag| lag.rounded_interval(1)),
            reflection: fit.reflection.and_then(|share| share.rounded_value(3)),
            reflection_interval: fit.reflection.map(|share| share.rounded_interval(3)),
            notes: &fit.notes,
        }
    }
}

impl LinkFitJson {
    fn of(link: &LinkFit) -> Self {
        Self {
            offset_db: link.offset.value,
            offset_interval_db: link.offset.rounded_interval(3),
            offset_found: link.offset.is_found,
            noise_floor_dbm: link.noise_floor.and_then(|floor| floor.rounded_value(2)),
            noise_floor_interval_dbm: link.noise_floor.map(|floor| floor.rounded_interval(2)),
            holdout_rmse_db: link.holdout_rmse.map(|[fit, _]| fit),
            offset_only_holdout_rmse_db: link.holdout_rmse.map(|[_, offset_only]| offset_only),
            free_space_holdout_rmse_db: link.free_space_holdout_rmse,
        }
    }
}

impl Estimate {
    /// Returns `None` if the value was not found.
    fn rounded_value(&self, decimals: usize) -> Option<f64> {
        self.is_found.then(|| rounded(self.value, decimals))
    }

    fn rounded_interval(&self, decimals: usize) -> [f64; 2] {
        self.interval.map(|end| rounded(end, decimals))
    }
}
