//! What a receiver reports of a frame. It shares no code with the analysis that undoes it.

use rand::RngExt;
use tidelab_models::chip::Chip;
use tidelab_models::radio::Modulation;
use tidelab_models::units::Dbm;
use tidelab_proto::link::Signal;

use super::Air;

/// A LoRa chip's SNR estimate levels off about here, however strong the signal.
const SNR_CEILING: f64 = 11.0;

impl Air {
    /// Which LoRa chip a station has. It is an SX126x until this says otherwise.
    pub fn set_chip(&mut self, station: usize, chip: Chip) {
        self.chips[station] = chip;
    }

    /// Which LoRa chip a station has.
    pub fn chip(&self, station: usize) -> Chip {
        self.chips[station]
    }

    /// The noise that a station's LoRa radio hears. `None` if it is off, or is another kind of
    /// radio.
    pub fn noise_floor(&self, station: usize) -> Option<Dbm> {
        let modulation = self.radios[station]?.modulation;
        matches!(modulation, Modulation::Lora(_)).then(|| modulation.noise_floor())
    }

    /// The signal as the station's chip reports it: in whole dBm and, for LoRa, quarter decibels of
    /// SNR.
    pub(super) fn measure(
        &mut self,
        station: usize,
        modulation: Modulation,
        signal: Dbm,
    ) -> Signal {
        if !matches!(modulation, Modulation::Lora(_)) {
            return Signal {
                rssi_dbm: Some(signal.0.round() as f32),
                snr_db: None,
            };
        }
        let noise = modulation.noise_floor();
        let ceiling = SNR_CEILING + self.random.random_range(-1.0..1.0);
        let snr = ((signal - noise).0.min(ceiling) * 4.0).round() / 4.0;
        let in_channel = Dbm::from_milliwatts(signal.milliwatts() + noise.milliwatts()).0;
        let rssi = match self.chips[station] {
            Chip::Corrected => signal.0,
            Chip::Sx127x => in_channel + snr.min(0.0),
            Chip::RnodeSx127x => as_rnode_reads_an_sx127x(in_channel, snr),
            _ => in_channel,
        };
        Signal {
            rssi_dbm: Some(rssi.round() as f32),
            snr_db: Some(snr as f32),
        }
    }
}

/// The chip's register counts in steps of 17/16 dB from -157 dBm, and the firmware computes in
/// integers.
fn as_rnode_reads_an_sx127x(in_channel: f64, snr: f64) -> f64 {
    let register = ((in_channel + 157.0) * 16.0 / 17.0).round();
    let unscaled = register - 157.0;
    if snr <= -1.0 {
        unscaled + snr.trunc()
    } else {
        (1.066 * unscaled).trunc()
    }
}
