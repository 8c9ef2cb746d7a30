//! Which of a recording's times and readings can be believed.

use tidelab_models::time::UtcTime;
use tidelab_models::units::Dbm;

/// 1971-01-01. An earlier date is a placeholder, or from a clock that was never set.
const FIRST_REAL_DATE: UtcTime = UtcTime(365 * 86_400_000_000);
/// No receiver measures outside this, so a reading there is a fault of the radio.
const PLAUSIBLE_RSSI: std::ops::RangeInclusive<f64> = -160.0..=20.0;

/// A reported RSSI, if statistics may use it.
pub fn measured(rssi: Option<f64>) -> Option<Dbm> {
    rssi.filter(|rssi| PLAUSIBLE_RSSI.contains(rssi)).map(Dbm)
}

/// Whether an RSSI was reported that no radio can measure.
pub fn is_flagged(rssi: Option<f64>) -> bool {
    rssi.is_some() && measured(rssi).is_none()
}

/// Whether a time is a real date, by which a tide can be predicted.
pub fn is_real_date(time: UtcTime) -> bool {
    time >= FIRST_REAL_DATE
}
