//! The channels that a `tsch` step hops over.

use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::tsch::Hopping;
use tidelab_models::units::Hertz;

use crate::plan::network::mode::Objection;
use crate::plan::section::{Field, Section};
use crate::support::problem::Result;

#[derive(Debug, Clone, Copy)]
enum Channel {
    Number(u32),
    Kilohertz(u32),
}

impl Channel {
    fn kilohertz(self, modulation: Modulation) -> Result<u32, Objection> {
        match (self, modulation) {
            (Self::Kilohertz(kilohertz), _) => Ok(kilohertz),
            (Self::Number(number @ 11..=26), Modulation::Ieee802154) => {
                Ok(2_350_000 + 5000 * number)
            }
            (Self::Number(number @ 1..=13), Modulation::Wifi) => Ok(2_407_000 + 5000 * number),
            (Self::Number(number), _) => Err((
                format!("this radio has no channel {number}"),
                "802.15.4 has 11 to 26 and WiFi 1 to 13; for LoRa, give frequencies",
            )),
        }
    }
}

/// A step's `channels` and `blacklist`.
#[derive(Debug, Clone)]
pub struct Channels {
    listed: Option<Vec<Channel>>,
    blacklist: Vec<Channel>,
}

impl Channels {
    pub fn read(section: &Section) -> Result<Self> {
        let channel = |field: &Field| match field.as_text() {
            Some(_) => field
                .quantity()
                .map(|Hertz(hertz)| Channel::Kilohertz((hertz / 1e3).round() as u32)),
            None => field.integer(1..=26).map(Channel::Number),
        };
        let list = |key| {
            section.optional(key, |field| {
                field
                    .values()
                    .iter()
                    .map(channel)
                    .collect::<Result<Vec<_>>>()
            })
        };
        Ok(Self {
            listed: list("channels")?,
            blacklist: list("blacklist")?.unwrap_or_default(),
        })
    }

    /// Returns the frequencies in kilohertz that are listed and not on the blacklist, in order.
    fn used(&self, radio: &Radio) -> Result<Vec<u32>, Objection> {
        let default = match radio.modulation {
            Modulation::Ieee802154 => (11..=26).map(Channel::Number).collect(),
            _ => vec![Channel::Kilohertz((radio.frequency.0 / 1e3).round() as u32)],
        };
        let frequencies = |channels: &[Channel]| {
            channels
                .iter()
                .map(|channel| channel.kilohertz(radio.modulation))
                .collect::<Result<Vec<_>, _>>()
        };
        let mut used = frequencies(self.listed.as_ref().unwrap_or(&default))?;
        let banned = frequencies(&self.blacklist)?;
        used.retain(|channel| !banned.contains(channel));
        used.sort_unstable();
        used.dedup();
        Ok(used)
    }

    /// Fits the channels to the grid of 16 evenly spaced frequencies that a node hops over.
    pub fn hopping(&self, radio: &Radio) -> Result<Hopping, Objection> {
        let used = self.used(radio)?;
        let first = *used
            .first()
            .ok_or(("the blacklist leaves no channel".into(), "shorten it"))?;
        if used
            .windows(2)
            .any(|pair| f64::from(pair[1] - pair[0]) * 1e3 < radio.modulation.bandwidth().0)
        {
            return Err((
                "two of its channels overlap".into(),
                "keep them a bandwidth apart, as WiFi's 1, 6 and 11 are",
            ));
        }
        let is_standard = radio.modulation == Modulation::Ieee802154 && first >= 2_405_000;
        let lowest_khz = if is_standard { 2_405_000 } else { first };
        let fits = |spacing: &u32| {
            used.iter().all(|own| {
                (own - lowest_khz).is_multiple_of(*spacing) && (own - lowest_khz) / spacing < 16
            })
        };
        let spacing = if is_standard {
            Some(5000).filter(fits)
        } else {
            (1..=u16::MAX.into()).rev().find(fits)
        };
        let spacing = spacing.ok_or((
            "its channels are not among 16 evenly spaced ones".into(),
            "take them from one grid",
        ))?;
        Ok(Hopping {
            lowest_khz,
            spacing_khz: spacing as u16,
            mask: used
                .iter()
                .map(|own| 1 << ((own - lowest_khz) / spacing))
                .sum(),
        })
    }
}
