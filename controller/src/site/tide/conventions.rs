//! How a source's phases differ from Schureman's. Each difference shows where two sources have the
//! same gauge, or against the gauge's own observations.

use tidelab_models::tide::Corrections;

/// The way in which a source defines its phases and nodal corrections.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Convention {
    #[default]
    Noaa,
    /// Schureman's arguments, with nodal corrections that follow the time.
    Continuous,
    Ticon,
    /// The database fitted the TICON-4 gauges of Germany and the Netherlands again, with its own
    /// predictor.
    Refitted,
}

impl Convention {
    /// Returns the convention of a station, from its source's name and its id there.
    pub fn of(source: &str, id: &str) -> Self {
        match source {
            _ if source.starts_with("TICON") && (id.ends_with("-wsv") || id.ends_with("-rws")) => {
                Self::Refitted
            }
            _ if source.starts_with("TICON") => Self::Ticon,
            _ if source.starts_with("Kartverket") => Self::Continuous,
            _ => Self::Noaa,
        }
    }

    pub fn corrections(self) -> Corrections {
        if self == Self::Noaa {
            Corrections::Yearly
        } else {
            Corrections::Continuous
        }
    }

    /// Returns the degrees to add to a constituent's phase. It is `None` if the source's figures
    /// under that name are of some other constituent.
    pub fn shift(self, name: &str) -> Option<f64> {
        match (self, name) {
            (Self::Ticon, "SGM" | "T3") | (Self::Refitted, "M3" | "S3") => Some(180.0),
            (Self::Ticon, "M1" | "R3" | "2MK5" | "3L2") => Some(90.0),
            (Self::Ticon, "2MO5") => Some(-90.0),
            // That predictor takes 3N2 for MKS2, and turns M1 with the moon's perigee twice.
            (Self::Refitted, "M1" | "3N2") => None,
            _ => Some(0.0),
        }
    }
}
