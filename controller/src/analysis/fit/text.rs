//! A fit as text. A height or a lag that was not found shows only its interval.

use super::{Estimate, Fit, LinkFit};
use crate::support::screen::{columns, figure, rounded};

impl Fit {
    /// Describes the fit for the terminal and the report. The first line is empty.
    pub fn lines(&self) -> Vec<String> {
        let title = format!(
            "Fit of {}: add the heights, the lag and the offsets to the plan's figures",
            self.model
        );
        let table = columns(&self.rows(), 1);
        let mut lines = vec![String::new(), title];
        lines.extend(
            table
                .iter()
                .chain(&self.notes)
                .map(|line| format!("  {line}")),
        );
        lines
    }

    fn rows(&self) -> Vec<Vec<String>> {
        let header = [
            "",
            "estimate",
            "95 % interval",
            "held-out RMSE",
            "offset alone",
            "free space",
        ];
        let mut rows = vec![header.map(String::from).to_vec()];
        for (node, error) in &self.heights {
            rows.push(error.row(format!("height of {node}"), "m", 2, error.is_found));
        }
        if let Some(lag) = self.lag {
            rows.push(lag.row("lag of the tide".into(), "min", 0, lag.is_found));
        }
        for link in &self.links {
            rows.push(link.offset_row());
            if let Some(floor) = link.noise_floor {
                rows.push(floor.row(format!("noise floor {}", link.name), "dBm", 1, true));
            }
        }
        if let Some(share) = self.reflection {
            // The reflection is a share and not a correction, so it has no sign.
            let row = share.row("reflection".into(), "", 2, share.is_found);
            rows.push(
                row.iter()
                    .map(|cell| cell.replace('+', "").trim().into())
                    .collect(),
            );
        }
        rows
    }
}

impl LinkFit {
    fn offset_row(&self) -> Vec<String> {
        let mut row = self
            .offset
            .row(format!("offset {}", self.name), "dB", 1, true);
        let errors = [
            self.holdout_rmse.map(|[fit, _]| fit),
            self.holdout_rmse.map(|[_, offset_only]| offset_only),
            self.free_space_holdout_rmse,
        ];
        row.extend(errors.map(|rmse| format!("{} dB", figure(rmse, 2))));
        row
    }
}

impl Estimate {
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
