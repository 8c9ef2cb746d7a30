//! A flash whose power can fail, and a board whose every line the test holds.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_read, check_write,
};
use tidelab_models::radio::Radio;
use tidelab_models::time::NodeTime;
use tidelab_node::board::{Hardware, RadioEvent, RadioQueue, label};
use tidelab_node::serial::Board;
use tidelab_proto::link::{Hello, ResetCause};

pub const AREA: Range<u32> = 1024..3072;

pub struct Cells {
    pub bytes: Vec<u8>,
    /// How many more bytes change before the power fails.
    pub power: usize,
    pub writes: usize,
    pub erasures: usize,
}

#[derive(Clone)]
pub struct Flash(pub Rc<RefCell<Cells>>);

impl Flash {
    pub fn filled_with(byte: u8) -> Self {
        let bytes = vec![byte; AREA.end as usize];
        Self(Rc::new(RefCell::new(Cells {
            bytes,
            power: usize::MAX,
            writes: 0,
            erasures: 0,
        })))
    }

    fn change(
        &self,
        offset: u32,
        bytes: impl Iterator<Item = u8>,
    ) -> Result<(), NorFlashErrorKind> {
        assert!(AREA.contains(&offset));
        let cells = &mut *self.0.borrow_mut();
        for (cell, byte) in cells.bytes[offset as usize..].iter_mut().zip(bytes) {
            cells.power = cells.power.checked_sub(1).ok_or(NorFlashErrorKind::Other)?;
            *cell = byte;
        }
        Ok(())
    }
}

impl ErrorType for Flash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = 4;

    fn read(&mut self, offset: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        check_read(self, offset, bytes.len()).unwrap();
        bytes.copy_from_slice(&self.0.borrow().bytes[offset as usize..][..bytes.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        AREA.end as usize
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = 512;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        check_erase(self, from, to).unwrap();
        self.0.borrow_mut().erasures += 1;
        self.change(from, (from..to).map(|_| 0xFF))
    }

    fn write(&mut self, offset: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        check_write(self, offset, bytes.len()).unwrap();
        assert!(
            self.0.borrow().bytes[offset as usize..][..bytes.len()]
                .iter()
                .all(|byte| *byte == 0xFF),
            "not erased"
        );
        self.0.borrow_mut().writes += 1;
        self.change(offset, bytes.iter().copied())
    }
}

#[derive(Default)]
pub struct Fake {
    pub now: i64,
    pub radio: RadioQueue,
    pub deaf: bool,
    pub jammed: bool,
    pub tunings: Vec<Option<Radio>>,
    /// Each with its time.
    pub transmitted: Vec<(i64, Vec<u8>)>,
    pub from_host: VecDeque<u8>,
    pub to_host: Vec<u8>,
    /// How many more bytes the host takes.
    pub room: usize,
    /// How long each write to the host takes.
    pub write_us: i64,
    pub fed: Vec<i64>,
}

impl Board for Fake {
    fn hello(&self) -> Hello {
        label::hello("TIDELAB-FIRMWARE:fake 1.2.3\0", 77, ResetCause::BrownOut)
    }

    fn tune(&mut self, radio: Option<Radio>) -> Result<Option<Radio>, &'static str> {
        self.tunings.push(radio);
        Ok(radio)
    }
}

impl Hardware for Fake {
    type Flash = Flash;

    fn now(&self) -> NodeTime {
        NodeTime(self.now)
    }

    fn transmit(&mut self, frame: &[u8]) -> bool {
        self.transmitted.push((self.now, frame.into()));
        true
    }

    fn poll_radio(&mut self) -> Option<RadioEvent> {
        self.radio.pop()
    }

    fn radio_listens(&mut self) -> bool {
        !self.deaf
    }

    fn is_channel_busy(&mut self) -> bool {
        self.jammed
    }

    fn read(&mut self) -> Option<u8> {
        self.from_host.pop_front()
    }

    fn write(&mut self, bytes: &[u8]) -> usize {
        let taken = bytes.len().min(self.room);
        (self.room, self.now) = (self.room - taken, self.now + self.write_us);
        self.to_host.extend(&bytes[..taken]);
        taken
    }

    fn battery_millivolts(&mut self) -> Option<u32> {
        Some(3900)
    }

    fn feed_watchdog(&mut self) {
        self.fed.push(self.now);
    }
}
