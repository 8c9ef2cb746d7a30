//! The chip's USB serial port, behind two buffers, so that the node never waits for it.

use embassy_futures::join::join;
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::pipe::Pipe;
use embedded_io_async::{Read, Write};
use esp_hal::peripherals::USB_DEVICE;
use esp_hal::usb::usb_serial_jtag::UsbSerialJtag;

use crate::BELL;

pub static FROM_HOST: Pipe<CriticalSectionRawMutex, 1024> = Pipe::new();
pub static TO_HOST: Pipe<CriticalSectionRawMutex, 16_384> = Pipe::new();

pub async fn run(usb: USB_DEVICE<'static>) {
    let (mut receiver, mut sender) = UsbSerialJtag::new(usb).into_async().split();
    let receiving = async {
        let mut packet = [0; 64];
        loop {
            let Ok(length) = Read::read(&mut receiver, &mut packet).await;
            FROM_HOST.write_all(&packet[..length]).await;
            BELL.signal(());
        }
    };
    let sending = async {
        // The host would hold a full packet of 64 back until a short one follows.
        let mut packet = [0; 63];
        loop {
            let length = TO_HOST.read(&mut packet).await;
            BELL.signal(());
            let Ok(()) = Write::write_all(&mut sender, &packet[..length]).await;
        }
    };
    join(receiving, sending).await;
}
