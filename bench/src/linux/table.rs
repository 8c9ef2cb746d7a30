//! Prints each figure beside its goal.

#[derive(Clone, Copy)]
pub enum Goal {
    AtLeast(f64),
    AtMost(f64),
    None,
}

pub struct Table {
    judges: bool,
    /// Whether each goal so far was met.
    verdicts: Vec<bool>,
}

impl Table {
    pub fn new(judges: bool) -> Self {
        Self {
            judges,
            verdicts: Vec::new(),
        }
    }

    pub fn add(&mut self, what: &str, value: f64, unit: &str, goal: Goal) {
        let verdict = match goal {
            Goal::AtLeast(least) if self.judges => {
                Some((value >= least, format!("at least {least}")))
            }
            Goal::AtMost(most) if self.judges => Some((value <= most, format!("at most {most}"))),
            _ => None,
        };
        self.verdicts
            .extend(verdict.as_ref().map(|(is_met, _)| is_met));
        let verdict = verdict
            .map(|(is_met, goal)| format!("{} {goal}", if is_met { "met:   " } else { "MISSED:" }));
        let decimals = (2.0 - value.abs().log10().floor()).clamp(0.0, 3.0) as usize;
        println!(
            "{}",
            format!(
                "  {what:<58}{value:>10.decimals$} {unit:<13}{}",
                verdict.unwrap_or_default()
            )
            .trim_end()
        );
    }

    /// Of ten times the work. A peak of memory varies by a tenth or so between runs.
    pub fn scaling(
        &mut self,
        what: &str,
        small: super::process::Cost,
        large: super::process::Cost,
    ) {
        self.add(
            &format!("{what}: CPU for ten times the work"),
            large.cpu / small.cpu,
            "times",
            Goal::AtMost(12.0),
        );
        self.add(
            &format!("{what}: memory for ten times the work"),
            large.megabytes / small.megabytes,
            "times",
            Goal::AtMost(1.1),
        );
    }

    pub fn summary(&self) -> String {
        match self.judges {
            true => {
                format!(
                    "{} of {} goals are met.",
                    self.verdicts.iter().filter(|it| **it).count(),
                    self.verdicts.len()
                )
            }
            false => "This was a brief run, and its figures mean nothing.".into(),
        }
    }
}
