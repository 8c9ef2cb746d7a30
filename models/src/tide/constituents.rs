//! The constituents: NOAA's, and those of Foreman's list and TICON-4 that the bundled stations use.

use std::f64::consts::FRAC_PI_2;
use std::sync::LazyLock;

use super::astronomy::{Longitudes, Orbit, SPEEDS};
use super::nodal::Nodal::{self, Eta2, J1, K1, K2, L2, M1, M2, M3, Mf, Mm, No1, O1, Oo1};

/// One periodic part of the tide, such as the principal lunar M2.
#[derive(Debug, PartialEq)]
pub struct Constituent {
    /// Its usual name, in capitals.
    pub name: &'static str,
    /// Multiples of T, s, h, p and p₁.
    multiples: [i8; 5],
    quarter_turns: i8,
    /// The corrections that apply, each so many times: a compound tide takes its parents'.
    nodal: Vec<(Nodal, i8)>,
}

/// Name, multiples, quarter turns and correction. Those that end in `_KV` are Foreman's lines,
/// under the names that they have in Kartverket's stations.
const ASTRONOMICAL: &[(&str, [i8; 5], i8, Option<Nodal>)] = &[
    ("SA", [0, 0, 1, 0, 0], 0, None),
    ("SA_KV", [0, 0, 1, 0, -1], 0, None),
    ("SSA", [0, 0, 2, 0, 0], 0, None),
    ("MSM", [0, 1, -2, 1, 0], 0, Some(Mm)),
    ("MM", [0, 1, 0, -1, 0], 0, Some(Mm)),
    ("MF", [0, 2, 0, 0, 0], 0, Some(Mf)),
    ("MTM", [0, 3, 0, -1, 0], 0, Some(Mf)),
    ("MSQM", [0, 4, -2, 0, 0], 0, Some(Mf)),
    ("ALP1", [1, -5, 3, 1, 0], 1, Some(O1)),
    ("2Q1", [1, -4, 1, 2, 0], 1, Some(O1)),
    ("SIG1", [1, -4, 3, 0, 0], 1, Some(O1)),
    ("Q1", [1, -3, 1, 1, 0], 1, Some(O1)),
    ("RHO", [1, -3, 3, -1, 0], 1, Some(O1)),
    ("O1", [1, -2, 1, 0, 0], 1, Some(O1)),
    ("TAU1", [1, -2, 3, 0, 0], -1, Some(J1)),
    ("BET1", [1, -1, -1, 1, 0], -1, Some(O1)),
    ("M1", [1, -1, 1, 1, 0], -1, Some(M1)),
    ("NO1", [1, -1, 1, 1, 0], -1, Some(No1)),
    ("CHI1", [1, -1, 3, -1, 0], -1, Some(J1)),
    ("PI1", [1, 0, -2, 0, 1], 1, None),
    ("P1", [1, 0, -1, 0, 0], 1, None),
    ("S1", [1, 0, 0, 0, 0], 0, None),
    ("S1_KV", [1, 0, 0, 0, 1], -1, None),
    ("K1", [1, 0, 1, 0, 0], -1, Some(K1)),
    ("PSI1", [1, 0, 2, 0, -1], -1, None),
    ("PHI1", [1, 0, 3, 0, 0], -1, None),
    ("THE1", [1, 1, -1, 1, 0], -1, Some(J1)),
    ("J1", [1, 1, 1, -1, 0], -1, Some(J1)),
    ("OO1", [1, 2, 1, 0, 0], -1, Some(Oo1)),
    ("UPS1", [1, 3, 1, -1, 0], -1, Some(Oo1)),
    ("OQ2_KV", [2, -5, 2, 3, 0], 0, Some(M2)),
    ("EPS2", [2, -5, 4, 1, 0], 0, Some(M2)),
    ("2N2", [2, -4, 2, 2, 0], 0, Some(M2)),
    ("MU2", [2, -4, 4, 0, 0], 0, Some(M2)),
    ("3N2", [2, -3, 2, 0, 0], 1, Some(M2)),
    ("N2", [2, -3, 2, 1, 0], 0, Some(M2)),
    ("NU2", [2, -3, 4, -1, 0], 0, Some(M2)),
    ("GAM2", [2, -2, 0, 2, 0], 2, Some(M2)),
    ("MA2", [2, -2, 1, 0, 0], 0, None),
    ("H1", [2, -2, 1, 0, 1], 2, Some(M2)),
    ("M2", [2, -2, 2, 0, 0], 0, Some(M2)),
    ("H2", [2, -2, 3, 0, -1], 0, Some(M2)),
    ("MB2", [2, -2, 3, 0, 0], 0, None),
    ("LAM2", [2, -1, 0, 1, 0], 2, Some(M2)),
    ("L2", [2, -1, 2, -1, 0], 2, Some(L2)),
    ("3L2", [2, -1, 2, 0, 0], 0, Some(M2)),
    ("T2", [2, 0, -1, 0, 1], 0, None),
    ("S2", [2, 0, 0, 0, 0], 0, None),
    ("R2", [2, 0, 1, 0, -1], 2, None),
    ("K2", [2, 0, 2, 0, 0], 0, Some(K2)),
    ("ETA2", [2, 1, 2, -1, 0], 0, Some(Eta2)),
    ("M3", [3, -3, 3, 0, 0], 0, Some(M3)),
    ("T3", [3, 0, -1, 0, 0], 0, None),
    ("S3", [3, 0, 0, 0, 0], 0, None),
];

/// The tides that shallow water makes of others, each with its parents.
const COMPOUND: &str = "
    MSF=S2-M2
    MP1=M2-P1 TK1=T2-K1 RP1=R2-P1 KP1=K2-P1 2PO1=2P1-O1 SO1=S2-O1
    2NS2=2N2-S2 MLN2S2=M2+L2+N2-2S2 OQ2=O1+Q1 MNS2=M2+N2-S2 2ML2S2=2M2+L2-2S2 2MS2K2=2M2+S2-2K2
    MKL2S2=M2+K2+L2-2S2 OP2=O1+P1 MKS2=M2+K2-S2 M2KS2=M2+2K2-2S2 2SNMK2=2S2+N2-M2-K2 MSN2=M2+S2-N2
    KJ2=K1+J1 2KMSN2=2K2+M2-S2-N2 2SM2=2S2-M2 SKM2=S2+K2-M2
    NO3=N2+O1 MO3=M2+O1 2MK3=2M2-K1 SO3=S2+O1 MK3=M2+K1 SK3=S2+K1
    N4=2N2 3MS4=3M2-S2 MN4=M2+N2 2MLS4=2M2+L2-S2 M4=2M2 SN4=S2+N2 ML4=M2+L2 MS4=M2+S2 MK4=M2+K2
    SL4=S2+L2 S4=2S2 SK4=S2+K2
    MNO5=M2+N2+O1 2MO5=2M2+O1 3MP5=3M2-P1 MNK5=M2+N2+K1 2MP5=2M2+P1 2MK5=2M2+K1 MSK5=M2+S2+K1
    3KM5=3K1+M2 2SK5=2S2+K1
    2NMLS6=2N2+M2+L2-S2 2NM6=2N2+M2 2MLNS6=2M2+L2+N2-S2 2MN6=2M2+N2 3MLS6=3M2+L2-S2 M6=3M2
    MSN6=M2+S2+N2 2ML6=2M2+L2 2MS6=2M2+S2 2MK6=2M2+K2 MSL6=M2+S2+L2 2SM6=2S2+M2 MSK6=M2+S2+K2 S6=3S2
    2MNO7=2M2+N2+O1 2NMK7=2N2+M2+K1 2MSO7=2M2+S2+O1 3MK7=3M2+K1 MSKO7=M2+S2+K2+O1
    2MN8=2M2+2N2 3MN8=3M2+N2 4MLS8=4M2+L2-S2 M8=4M2 2MSN8=2M2+S2+N2 3ML8=3M2+L2 3MS8=3M2+S2
    3MK8=3M2+K2 2MSL8=2M2+S2+L2 2MS8=2M2+2S2 2MSK8=2M2+S2+K2
    2M2NK9=2M2+2N2+K1 3MNK9=3M2+N2+K1 4MK9=4M2+K1 3MSK9=3M2+S2+K1
    4MN10=4M2+N2 M10=5M2 3MNS10=3M2+N2+S2 4MS10=4M2+S2 3MSL10=3M2+S2+L2 3M2S10=3M2+2S2
    4MSK11=4M2+S2+K1 4MNS12=4M2+N2+S2 5MS12=5M2+S2 4MSL12=4M2+S2+L2 4M2S12=4M2+2S2";

static ALL: LazyLock<Vec<Constituent>> = LazyLock::new(|| {
    let plain = |&(name, multiples, quarter_turns, nodal): &(_, _, _, Option<Nodal>)| Constituent {
        name,
        multiples,
        quarter_turns,
        nodal: nodal.map(|nodal| (nodal, 1)).into_iter().collect(),
    };
    let parents: Vec<Constituent> = ASTRONOMICAL.iter().map(plain).collect();
    let compounds = COMPOUND
        .split_whitespace()
        .filter_map(|entry| compound(entry, &parents));
    compounds.chain(ASTRONOMICAL.iter().map(plain)).collect()
});

fn compound(entry: &'static str, parents: &[Constituent]) -> Option<Constituent> {
    let (name, sum) = entry.split_once('=')?;
    let mut whole = Constituent {
        name,
        multiples: [0; 5],
        quarter_turns: 0,
        nodal: Vec::new(),
    };
    for term in sum.replace('-', "+-").split('+') {
        let (times, parent) = term.split_at(term.find(char::is_alphabetic)?);
        let times = times.parse().unwrap_or(if times == "-" { -1 } else { 1 });
        let parent = parents.iter().find(|known| known.name == parent)?;
        for (sum, part) in whole.multiples.iter_mut().zip(parent.multiples) {
            *sum += times * part;
        }
        whole.quarter_turns += times * parent.quarter_turns;
        whole
            .nodal
            .extend(parent.nodal.iter().map(|(nodal, _)| (*nodal, times)));
    }
    Some(whole)
}

impl Constituent {
    /// Finds a constituent by NOAA's name or another common spelling, in upper or lower case.
    pub fn named(name: &str) -> Option<&'static Self> {
        let name = name.trim().to_ascii_uppercase();
        let name = match name.as_str() {
            "RHO1" => "RHO",
            "LAMBDA2" | "LDA2" => "LAM2",
            "SIGMA1" | "SGM" => "SIG1",
            "THETA1" => "THE1",
            "EP2" => "EPS2",
            "GAMMA2" => "GAM2",
            "ALPHA2" => "H1",
            "M(KS)2" => "H2",
            "OO2" => "OQ2",
            "R3" => "SK3",
            "MFM" => "MTM",
            other => other,
        };
        ALL.iter().find(|constituent| constituent.name == name)
    }

    /// Returns the constituent's speed, in degrees an hour.
    pub fn speed(&self) -> f64 {
        self.combine(&SPEEDS)
    }

    /// The node factor f, and the argument V₀ + u in radians.
    pub(super) fn equilibrium(&self, start: &Longitudes, orbit: &Orbit) -> (f64, f64) {
        let mut factor = 1.0;
        let mut argument = self.combine(&start.0) + f64::from(self.quarter_turns) * FRAC_PI_2;
        for &(nodal, times) in &self.nodal {
            let (f, u) = nodal.correction(start, orbit);
            factor *= f.powi(times.abs().into());
            argument += u * f64::from(times);
        }
        (factor, argument)
    }

    fn combine(&self, angles: &[f64; 5]) -> f64 {
        self.multiples
            .iter()
            .zip(angles)
            .map(|(&multiple, angle)| f64::from(multiple) * angle)
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn speeds_are_those_that_noaa_publishes() {
        for (name, published) in [
            ("M2", 28.984_104),
            ("k1", 15.041_069),
            ("M1", 14.496_694),
            ("Rho1", 13.471_515),
            ("2MK3", 42.927_14),
            ("T2", 29.958_933),
            ("SA", 0.041_068_6),
            ("2MS2K2", 27.803_934),
            ("4MSK11", 160.977_486),
        ] {
            let speed = Constituent::named(name).unwrap().speed();
            assert!((speed - published).abs() < 2e-6, "{name}: {speed}");
        }
    }

    #[test]
    fn a_name_ends_in_its_cycles_a_day_and_comes_once() {
        for constituent in ALL.iter() {
            let name = constituent.name.trim_end_matches("_KV");
            let cycles = constituent.multiples[0];
            assert!(
                cycles == 0 || name == "RHO" || name == "H1" || name.ends_with(&cycles.to_string()),
                "{name}"
            );
            assert_eq!(
                ALL.iter()
                    .filter(|other| other.name == constituent.name)
                    .count(),
                1
            );
        }
    }
}
