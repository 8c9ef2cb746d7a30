//! What is left of a lithium-ion cell, by its voltage.

/// The charge in percent at some voltages in millivolts. It is a rough curve for a light load at
/// room temperature, and not that of any one cell.
const CURVE: [(u32, u32); 6] = [
    (3300, 0),
    (3500, 5),
    (3700, 30),
    (3800, 50),
    (4000, 80),
    (4200, 100),
];

/// Returns the share of the charge that is left, from 0 to 1.
pub fn charge(millivolts: u32) -> f32 {
    let mut hundredths = 0;
    for (&(low, least), &(high, most)) in CURVE.iter().zip(&CURVE[1..]) {
        hundredths += 100 * (most - least) * (millivolts.clamp(low, high) - low) / (high - low);
    }
    hundredths as f32 / 10_000.0
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_follows_the_curve_and_stays_within_it() {
        assert_eq!(
            [0, 3500, 3750, 4200, 5000].map(super::charge),
            [0.0, 0.05, 0.4, 1.0, 1.0]
        );
    }
}
