//! The watchdog, and why the board last started.

use esp_hal::peripherals::RTC_TIMER;
use esp_hal::ram;
use esp_hal::rtc_cntl::{Rtc, Rwdt, RwdtStage, SocResetReason as Reason};
use esp_hal::system::{reset_reason, software_reset};
use esp_hal::time::Duration;
use tidelab_proto::link::ResetCause;

/// Why the firmware asked for a reset.
#[ram(unstable(rtc_fast, persistent))]
static mut NOTED: i32 = 0;

fn exchange_note(cause: ResetCause) -> ResetCause {
    // SAFETY: one word, of which no reference is made, on one core.
    unsafe {
        let before = (&raw const NOTED).read_volatile();
        (&raw mut NOTED).write_volatile(cause.0);
        ResetCause(before)
    }
}

pub fn take_cause() -> ResetCause {
    let noted = exchange_note(ResetCause::Software);
    match reset_reason() {
        // The reset button cuts the chip's power too.
        Some(Reason::ChipPowerOn) => ResetCause::PowerOn,
        Some(Reason::SysBrownOut | Reason::CorePwrGlitch) => ResetCause::BrownOut,
        Some(Reason::CoreUsbUart | Reason::CoreUsbJtag) => ResetCause::Pin,
        Some(Reason::CoreSw | Reason::Cpu0Sw) => noted,
        Some(Reason::CoreRtcWdt | Reason::Cpu0RtcWdt | Reason::SysRtcWdt | Reason::SysSuperWdt) => {
            ResetCause::Watchdog
        }
        _ => ResetCause::Crash,
    }
}

pub fn restart(cause: ResetCause) -> ! {
    exchange_note(cause);
    software_reset()
}

pub fn start_watchdog(timer: RTC_TIMER<'static>) -> Rwdt {
    let mut watchdog = Rtc::new(timer).rwdt;
    watchdog.enable();
    watchdog.set_timeout(RwdtStage::Stage0, Duration::from_secs(4));
    watchdog
}

/// esp-hal turns a processor fault into a panic.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    restart(ResetCause::Crash)
}
