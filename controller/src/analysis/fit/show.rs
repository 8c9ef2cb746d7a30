//! A fit as JSON and as text. A height or a lag that was not found shows only its interval.

use serde_json::{Map, Value, json};

use super::{Estimate, Fit};
use crate::support::screen::{columns, figure, rounded};

impl Estimate {
    fn found(&self, decimals: usize) -> Value {
        json!(self.is_found.then(|| rounded(self.value, decimals)))
    }

    fn range(&self, decimals: usize) -> Value {
        json!(self.interval.map(|end| rounded(end, decimals)))
    }

    fn row(&self, name: String, unit: &str, decimals: usize, is_shown: bool) -> Vec<String> {
        let [value, low, high] = [self.value, self.interval[0], self.interval[1]]
            .map(|value| format!("{:+.decimals$}", rounded(value, decimals)));
        let value = if is_shown {
            format!("{value} {unit}{}", if self.is_found { "" } else { " ?" })
        } else {
            "not found".into()
        };
        vec![name, value, format!("{low} to {high}")]
    }
}

impl Fit {
    /// `comparison` is the JSON of the links that were fitted.
    pub fn add_to(&self, comparison: &mut Value) {
        for link in &self.links {
            let rmse = |place: usize| link.holdout_rmse.map(|rmse| rounded(rmse[place], 3));
            comparison["links"][link.link]["fit"] = json!({
                "offset_db": rounded(link.offset.value, 3),
                "offset_interval_db": link.offset.range(3),
                "offset_found": link.offset.is_found,
                "noise_floor_dbm": link.noise_floor.map(|floor| floor.found(2)),
                "noise_floor_interval_dbm": link.noise_floor.map(|floor| floor.range(2)),
                "holdout_rmse_db": rmse(0),
                "offset_only_holdout_rmse_db": rmse(1),
                "free_space_holdout_rmse_db": link.free_space_holdout_rmse.map(|rmse| rounded(rmse, 3)),
            });
        }
        let heights = |show: fn(&Estimate, usize) -> Value| {
            self.heights
                .iter()
                .map(|(node, estimate)| (node.clone(), show(estimate, 3)))
                .collect::<Map<_, _>>()
        };
        comparison["fit"] = json!({
            "model": self.model,
            "height_error_m": heights(Estimate::found),
            "height_error_interval_m": heights(Estimate::range),
            "tide_lag_min": self.lag.map(|lag| lag.found(1)),
            "tide_lag_interval_min": self.lag.map(|lag| lag.range(1)),
            "reflection": self.reflection.map(|share| share.found(3)),
            "reflection_interval": self.reflection.map(|share| share.range(3)),
            "notes": self.notes,
        });
    }

    pub fn lines(&self) -> Vec<String> {
        let mut rows = vec![
            [
                "",
                "estimate",
                "95 % interval",
                "held-out RMSE",
                "offset alone",
                "free space",
            ]
            .map(String::from)
            .to_vec(),
        ];
        rows.extend(
            self.heights.iter().map(|(node, error)| {
                error.row(format!("height of {node}"), "m", 2, error.is_found)
            }),
        );
        rows.extend(
            self.lag
                .map(|lag| lag.row("lag of the tide".into(), "min", 0, lag.is_found)),
        );
        for link in &self.links {
            let [fit, offset_only] = [0, 1].map(|place| link.holdout_rmse.map(|rmse| rmse[place]));
            let rmse = [fit, offset_only, link.free_space_holdout_rmse]
                .map(|rmse| format!("{} dB", figure(rmse, 2)));
            rows.push(
                [
                    link.offset
                        .row(format!("offset {}", link.name), "dB", 1, true),
                    rmse.to_vec(),
                ]
                .concat(),
            );
            rows.extend(
                link.noise_floor
                    .map(|floor| floor.row(format!("noise floor {}", link.name), "dBm", 1, true)),
            );
        }
        // This one is no correction, so it has no sign.
        let reflection = self
            .reflection
            .map(|share| share.row("reflection".into(), "", 2, share.is_found));
        rows.extend(reflection.map(|row| {
            row.iter()
                .map(|cell| cell.replace('+', "").trim().into())
                .collect()
        }));
        let title = format!(
            "Fit of {}: add the heights, the lag and the offsets to the plan's figures",
            self.model
        );
        let body = columns(&rows, 1)
            .into_iter()
            .chain(self.notes.iter().cloned())
            .map(|line| format!("  {line}"));
        [String::new(), title].into_iter().chain(body).collect()
    }
}
