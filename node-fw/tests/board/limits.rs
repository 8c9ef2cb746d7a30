//! Channel numbers as IEEE 802.15.4 and 802.11 give them, and what the boards refuse.

use tidelab_models::lora::Lora;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::units::{Dbm, Hertz};
use tidelab_node::board::limits::{Esp32c3, Rak4631, esp32c3, rak4631};

fn radio(modulation: Modulation, megahertz: f64, dbm: f64) -> Radio {
    Radio {
        frequency: Hertz(megahertz * 1e6),
        power: Dbm(dbm),
        modulation,
    }
}

#[test]
fn frequencies_become_the_standards_channels() {
    for (megahertz, channel) in [(2405.0, 11), (2450.0, 20), (2480.0, 26)] {
        assert_eq!(
            rak4631(&radio(Modulation::Ieee802154, megahertz, -4.0)),
            Ok(Rak4631::Ieee802154 { channel, dbm: -4 })
        );
    }
    for (megahertz, channel) in [(2412.0, 1), (2437.0, 6), (2472.0, 13)] {
        assert_eq!(
            esp32c3(&radio(Modulation::Wifi, megahertz, 8.5)),
            Ok(Esp32c3 {
                channel,
                quarter_dbm: 34
            })
        );
    }
}

#[test]
fn nothing_is_rounded_to_what_a_board_can_do_and_every_reason_fits_a_refusal() {
    let lora = |hertz| {
        Modulation::Lora(Lora {
            bandwidth: Hertz(hertz),
            spreading_factor: 7,
            coding_rate: 5,
            preamble: 8,
        })
    };
    assert!(rak4631(&radio(lora(125e3), 869.525, 22.0)).is_ok());
    for wrong in [
        radio(lora(125e3), 869.525, 23.0),
        radio(lora(125e3), 869.525, 13.5),
        radio(lora(125e3), 2450.0, 14.0),
        radio(lora(200e3), 869.525, 14.0),
        radio(Modulation::Ieee802154, 2406.0, 0.0),
        radio(Modulation::Ieee802154, 2405.0, 1.0),
        radio(Modulation::Wifi, 2484.0, 11.0),
        radio(Modulation::Wifi, 2412.0, 10.0),
    ] {
        assert!(
            rak4631(&wrong)
                .unwrap_err()
                .len()
                .max(esp32c3(&wrong).unwrap_err().len())
                <= 96,
            "{wrong:?}"
        );
    }
}
