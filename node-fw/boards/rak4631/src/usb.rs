//! The USB serial port, behind two buffers, so that the node never waits for it.

use core::fmt::Write;

use embassy_futures::join::join3;
use embassy_futures::select::{Either, select};
use embassy_nrf::Peri;
use embassy_nrf::peripherals::USBD;
use embassy_nrf::usb::Driver;
use embassy_nrf::usb::vbus_detect::HardwareVbusDetect;
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::pipe::Pipe;
use embassy_usb::class::cdc_acm::{CdcAcmClass, State};
use embassy_usb::{Builder, Config};

use crate::{BELL, Interrupts, reset};

const PACKET: usize = 64;

pub static FROM_HOST: Pipe<CriticalSectionRawMutex, 1024> = Pipe::new();
pub static TO_HOST: Pipe<CriticalSectionRawMutex, 16_384> = Pipe::new();

pub async fn run(usb: Peri<'static, USBD>) {
    let mut serial = heapless::String::<16>::new();
    let _ = write!(serial, "{:016x}", crate::serial_number());
    // The identity that the board has under RAK's Arduino core.
    let mut config = Config::new(0x239A, 0x8029);
    (config.manufacturer, config.product) = (Some("RAKwireless"), Some("tidelab RAK4631"));
    config.serial_number = Some(&serial);
    let (mut state, mut descriptors, mut capabilities, mut control) =
        (State::new(), [0; 256], [0; 64], [0; 128]);
    let driver = Driver::new(usb, Interrupts, HardwareVbusDetect::new(Interrupts));
    let mut builder = Builder::new(
        driver,
        config,
        &mut descriptors,
        &mut capabilities,
        &mut [],
        &mut control,
    );
    let (mut sender, mut receiver, line) =
        CdcAcmClass::new(&mut builder, &mut state, PACKET as u16).split_with_control();
    let mut device = builder.build();

    let receiving = async {
        let mut packet = [0; PACKET];
        loop {
            receiver.wait_connection().await;
            match select(receiver.read_packet(&mut packet), line.control_changed()).await {
                Either::First(length) => FROM_HOST.write_all(&packet[..length.unwrap_or(0)]).await,
                // Closing the port at 1200 baud asks for the bootloader, as on an Arduino.
                Either::Second(())
                    if receiver.line_coding().data_rate() == 1200 && !receiver.dtr() =>
                {
                    reset::enter_bootloader()
                }
                Either::Second(()) => {}
            }
            BELL.signal(());
        }
    };
    let sending = async {
        // The host would hold a full packet back until a short one follows.
        let mut packet = [0; PACKET - 1];
        loop {
            sender.wait_connection().await;
            let length = TO_HOST.read(&mut packet).await;
            BELL.signal(());
            // What an unplugged cable takes with it shows as a hole in the events' numbers.
            let _ = sender.write_packet(&packet[..length]).await;
        }
    };
    join3(device.run(), receiving, sending).await;
}
