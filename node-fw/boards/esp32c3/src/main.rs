//! The tidelab node on an ESP32-C3 with its own USB port. Frames go out as ESP-NOW broadcasts.

#![no_std]
#![no_main]

mod reset;
mod usb;
mod wifi;

use embassy_futures::join::join;
use embassy_futures::select::select;
use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::signal::Signal;
use embassy_time::{Instant, Timer};
use esp_bootloader_esp_idf::partitions::{self, DataPartitionSubType, PartitionType};
use esp_hal::ram;
use esp_hal::rtc_cntl::Rwdt;
use esp_hal::timer::timg::TimerGroup;
use esp_storage::FlashStorage;
use tidelab_models::radio::Radio;
use tidelab_models::time::NodeTime;
use tidelab_node::board::{Hardware, RadioEvent, RadioFailed, Shell, label, limits};
use tidelab_node::serial::Board;
use tidelab_proto::link::{Hello, ResetCause};

use self::wifi::Wifi;

esp_bootloader_esp_idf::esp_app_desc!();

/// Rung by whatever the main loop should look at.
static BELL: Signal<CriticalSectionRawMutex, ()> = Signal::new();

fn now() -> NodeTime {
    NodeTime(Instant::now().as_micros() as i64)
}

struct Esp32c3 {
    reset_cause: ResetCause,
    wifi: Wifi,
    watchdog: Rwdt,
}

impl Board for Esp32c3 {
    fn hello(&self) -> Hello {
        let address = esp_hal::efuse::base_mac_address();
        let serial = address
            .as_bytes()
            .iter()
            .fold(0, |serial, byte| serial << 8 | u64::from(*byte));
        label::hello(tidelab_node::label!("esp32c3"), serial, self.reset_cause)
    }

    fn tune(&mut self, radio: Option<Radio>) -> Result<Option<Radio>, &'static str> {
        self.wifi
            .tune(radio.as_ref().map(limits::esp32c3).transpose()?)
            .map(|()| radio)
    }
}

impl Hardware for Esp32c3 {
    type Flash = FlashStorage<'static>;

    fn now(&self) -> NodeTime {
        now()
    }

    fn transmit(&mut self, frame: &[u8]) -> bool {
        self.wifi.transmit(frame)
    }

    fn poll_radio(&mut self) -> Option<RadioEvent> {
        self.wifi.poll()
    }

    fn radio_listens(&mut self) -> bool {
        self.wifi.listens()
    }

    fn read(&mut self) -> Option<u8> {
        let mut byte = [0];
        usb::FROM_HOST.try_read(&mut byte).ok().map(|_| byte[0])
    }

    fn write(&mut self, bytes: &[u8]) -> usize {
        usb::TO_HOST.try_write(bytes).unwrap_or(0)
    }

    /// Boards with this chip have no divider in common.
    fn battery_millivolts(&mut self) -> Option<u32> {
        None
    }

    fn feed_watchdog(&mut self) {
        self.watchdog.feed();
    }
}

/// The `nvs` partition, which nothing else here uses, in an even number of pages.
fn journal_area(flash: &mut FlashStorage<'static>) -> Option<core::ops::Range<u32>> {
    let mut table = [0; partitions::PARTITION_TABLE_MAX_LEN];
    let table = partitions::read_partition_table(flash, &mut table).ok()?;
    let nvs = table
        .find_partition(PartitionType::Data(DataPartitionSubType::Nvs))
        .ok()??;
    Some(nvs.offset()..nvs.offset() + nvs.len() - nvs.len() % (2 * FlashStorage::SECTOR_SIZE))
}

#[esp_rtos::main]
async fn main(_spawner: embassy_executor::Spawner) {
    let chip = esp_hal::init(esp_hal::Config::default());
    let (reset_cause, watchdog) = (reset::take_cause(), reset::start_watchdog(chip.RTC_TIMER));
    // For Espressif's WiFi stack. The node itself allocates nothing.
    esp_alloc::heap_allocator!(#[ram(reclaimed)] size: 64 * 1024);
    esp_alloc::heap_allocator!(size: 48 * 1024);
    esp_rtos::start(TimerGroup::new(chip.TIMG0).timer0, chip.FROM_CPU_INTR0);

    let mut flash = FlashStorage::new(chip.FLASH);
    let area = journal_area(&mut flash).unwrap_or_default();
    let mut shell = Shell::new(Esp32c3 {
        reset_cause,
        wifi: Wifi::new(chip.WIFI),
        watchdog,
    });
    shell.start(flash, area);
    let node = async {
        loop {
            let deadline = shell
                .work()
                .unwrap_or_else(|RadioFailed| reset::restart(ResetCause::Radio));
            let alarm = Timer::at(Instant::from_micros(deadline.0 as u64));
            shell
                .hardware()
                .wifi
                .run_until(select(BELL.wait(), alarm))
                .await;
        }
    };
    // They are polled in this order, so the radio comes first.
    join(node, usb::run(chip.USB_DEVICE)).await;
}
