//! The battery, through the base board's divider on P0.05.

use core::sync::atomic::{AtomicU32, Ordering};

use embassy_nrf::Peri;
use embassy_nrf::peripherals::{P0_05, SAADC};
use embassy_nrf::saadc::{ChannelConfig, Config, Gain, Oversample, Saadc, Time};
use embassy_time::Timer;

use crate::Interrupts;

/// 3 V on the pin, times the 1.73 that RAK gives for its divider.
const FULL_SCALE: u32 = 5190;

static MILLIVOLTS: AtomicU32 = AtomicU32::new(0);

pub fn millivolts() -> Option<u32> {
    Some(MILLIVOLTS.load(Ordering::Relaxed)).filter(|millivolts| *millivolts != 0)
}

pub async fn run(converter: Peri<'static, SAADC>, pin: Peri<'static, P0_05>) {
    let (mut config, mut channel) = (Config::default(), ChannelConfig::single_ended(pin));
    // The reference is 0.6 V. The divider is of megohms, so it gets the longest time to settle.
    (channel.gain, channel.time, config.oversample) =
        (Gain::Gain1_5, Time::_40US, Oversample::Over16x);
    let mut converter = Saadc::new(converter, Interrupts, config, [channel]);
    converter.calibrate().await;
    loop {
        let mut sample = [0];
        converter.sample(&mut sample).await;
        MILLIVOLTS.store(
            u32::try_from(sample[0]).unwrap_or(0) * FULL_SCALE / 4096,
            Ordering::Relaxed,
        );
        Timer::after_secs(10).await;
    }
}
