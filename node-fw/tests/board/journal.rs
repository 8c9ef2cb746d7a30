//! The config in flash.

use proptest::collection::vec;
use proptest::prelude::*;
use tidelab_node::board::Journal;
use tidelab_proto::link::{Config, Mode, Ping};

use crate::fakes::{AREA, Flash};

/// Their lengths differ, and some hold runs of FF, which look like erased flash.
fn config(number: u32) -> Config {
    let ping = Ping {
        targets: (0..number % 29).map(|_| u32::MAX).collect(),
        lead_us: -1,
        ..Ping::default()
    };
    Config {
        address: number,
        mode: Some(Mode::Ping(ping)),
        ..Config::default()
    }
}

fn newest(flash: &Flash) -> Option<Config> {
    Journal::open(flash.clone(), AREA).unwrap().1
}

/// The bytes are from Python's `struct` and the `crc32c` package.
#[test]
fn version_1_is_read_and_written_as_it_is_documented() {
    let entry = [
        b'T', 1, 6, 0, 1, 0, 0, 0, 0x08, 0xEF, 0xFD, 0x02, 0x10, 0x03, 0, 0, 0xCC, 0xFF, 0xE4, 0xDB,
    ];
    let (flash, config) = (
        Flash::filled_with(0xFF),
        Config {
            tag: 0xBEEF,
            address: 3,
            ..Config::default()
        },
    );
    Journal::open(flash.clone(), AREA)
        .unwrap()
        .0
        .save(&config)
        .unwrap();
    assert_eq!(flash.0.borrow().bytes[1024..][..entry.len()], entry);
    assert_eq!(newest(&flash), Some(config));

    // An older config must not come back behind one from newer firmware.
    let newer = [b'T', 2, 0, 0, 2, 0, 0, 0, 0x70, 0x88, 0x22, 0x5C];
    flash.0.borrow_mut().bytes[1024 + entry.len()..][..newer.len()].copy_from_slice(&newer);
    assert_eq!(newest(&flash), None);
}

proptest! {
    #[test]
    fn a_power_cut_leaves_the_last_config_or_the_one_being_written(
        fill in prop::sample::select(&[0x00, 0xFF, b'T'][..]),
        lives in vec((0..6000usize, any::<bool>()), 1..12),
    ) {
        let (flash, mut number, mut saved) = (Flash::filled_with(fill), 0, None);
        for (power, tidies) in lives {
            flash.0.borrow_mut().power = power;
            let (mut journal, _) = Journal::open(flash.clone(), AREA).unwrap();
            if !tidies || journal.tidy().is_ok() {
                number += 1;
                while journal.save(&config(number)).is_ok() {
                    (saved, number) = (Some(config(number)), number + 1);
                }
            }
            let found = newest(&flash);
            prop_assert!(found == saved || found == Some(config(number)), "{found:?} after {saved:?}");
            saved = found;
        }
    }
}
