//! The tidelab node on QEMU's `mps2-an386`, a Cortex-M4. UART0 leads to the agent, and UART1 to a
//! radio in the simulated world.

#![no_std]
#![no_main]

mod clock;
mod file;
mod interrupts;
mod radio;
mod register;
mod reset;
mod uart;

use static_cell::StaticCell;
use tidelab_models::radio::Radio;
use tidelab_models::time::NodeTime;
use tidelab_node::board::{Hardware, RadioEvent, RadioFailed, Shell, label};
use tidelab_node::serial::Board;
use tidelab_proto::link::{Hello, ResetCause};

struct Mps2 {
    reset_cause: ResetCause,
}

impl Board for Mps2 {
    fn hello(&self) -> Hello {
        Hello {
            simulated: true,
            ..label::hello(
                tidelab_node::label!("qemu"),
                file::serial(),
                self.reset_cause,
            )
        }
    }

    fn tune(&mut self, settings: Option<Radio>) -> Result<Option<Radio>, &'static str> {
        radio::tune(settings.as_ref());
        Ok(settings)
    }
}

impl Hardware for Mps2 {
    type Flash = file::Flash;

    fn now(&self) -> NodeTime {
        clock::now()
    }

    fn transmit(&mut self, frame: &[u8]) -> bool {
        radio::transmit(frame)
    }

    fn poll_radio(&mut self) -> Option<RadioEvent> {
        radio::poll()
    }

    fn radio_listens(&mut self) -> bool {
        file::suffer_fault()
    }

    fn read(&mut self) -> Option<u8> {
        uart::HOST.read()
    }

    fn write(&mut self, bytes: &[u8]) -> usize {
        uart::HOST.write(bytes)
    }

    fn battery_millivolts(&mut self) -> Option<u32> {
        file::battery_millivolts()
    }

    fn feed_watchdog(&mut self) {
        reset::feed_watchdog();
    }
}

/// It is put together on the stack, which `main` would never give back.
#[inline(never)]
fn shell(reset_cause: ResetCause) -> &'static mut Shell<Mps2> {
    static SHELL: StaticCell<Shell<Mps2>> = StaticCell::new();
    SHELL.init_with(|| Shell::new(Mps2 { reset_cause }))
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let reset_cause = reset::take_cause();
    reset::start_watchdog();
    clock::start();
    uart::HOST.start();
    uart::RADIO.start();
    interrupts::enable();
    radio::tune(None);
    let shell = shell(reset_cause);
    shell.start(file::Flash, file::JOURNAL);
    loop {
        match shell.work() {
            Ok(deadline) => clock::set_alarm(deadline),
            Err(RadioFailed) => reset::restart(ResetCause::Radio),
        }
        interrupts::sleep();
    }
}
