//! TIMER0 as the clock, since QEMU loses SysTicks, and TIMER1 as the alarm. Both count down.

use core::cell::Cell;

use critical_section::Mutex;
use tidelab_models::time::NodeTime;

use crate::register::{Register, peripheral};

const TICKS_IN_A_MICROSECOND: u32 = 25;
const ENABLE: u32 = 1;
const INTERRUPT: u32 = 8;
const CLOCK: [Register; 4] = peripheral(0x4000_0000);
const ALARM: [Register; 4] = peripheral(0x4000_1000);

/// The ticks at the last reading. The counter wraps in 171 s, and is read each second.
static TICKS: Mutex<Cell<u64>> = Mutex::new(Cell::new(0));

pub fn start() {
    let [control, value, reload, _] = CLOCK;
    reload.write(u32::MAX);
    value.write(u32::MAX);
    control.write(ENABLE);
}

pub fn now() -> NodeTime {
    let [_, value, ..] = CLOCK;
    critical_section::with(|section| {
        let ticks = TICKS.borrow(section);
        ticks.set(ticks.get() + u64::from((!value.read()).wrapping_sub(ticks.get() as u32)));
        NodeTime((ticks.get() / u64::from(TICKS_IN_A_MICROSECOND)) as i64)
    })
}

pub fn set_alarm(time: NodeTime) {
    let [control, value, reload, _] = ALARM;
    control.write(0);
    // Never 0, which stops the timer.
    reload.write(u32::MAX);
    value.write(time.micros_since(now()).clamp(1, 10_000_000) as u32 * TICKS_IN_A_MICROSECOND);
    control.write(ENABLE | INTERRUPT);
}

pub fn acknowledge_alarm() {
    let [.., clear] = ALARM;
    clear.write(1);
}
