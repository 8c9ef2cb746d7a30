//! The last config, kept in flash through a power cut at any moment. docs/formats.md has the
//! format.
//!
//! Erasing stops the processor for some 85 ms a page, which would cost frames. So entries are only
//! appended, to one of two halves, and the other half is erased while the radio is off.

use core::ops::Range;

use crc::{CRC_32_ISCSI, Crc};
use embedded_storage::nor_flash::NorFlash;
use heapless::Vec;
use micropb::{MessageDecode, MessageEncode, PbEncoder};
use tidelab_proto::framing::MAX_MESSAGE;
use tidelab_proto::link::Config;

const MARK: u8 = b'T';
const VERSION: u8 = 1;
const WORD: usize = 4;
const HEADER: usize = 8;
const LONGEST: usize = HEADER + MAX_MESSAGE + WORD;
const CHECK: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);

/// A log of configs in flash, of which the newest counts.
pub struct Journal<F> {
    flash: F,
    /// What is still erased of the half that has the newest entry.
    free: Range<u32>,
    /// The address at which the half with the newest entry begins.
    active: u32,
    spare: Range<u32>,
    spare_is_erased: bool,
    /// The newest entry's number.
    count: u32,
}

impl<F: NorFlash> Journal<F> {
    /// Reads the journal in `area`, which is an even number of whole pages. It also returns the
    /// newest config, if this firmware can read it.
    pub fn open(flash: F, area: Range<u32>) -> Result<(Self, Option<Config>), F::Error> {
        const { assert!(WORD.is_multiple_of(F::READ_SIZE) && WORD.is_multiple_of(F::WRITE_SIZE)) };
        let middle = area.start.midpoint(area.end);
        let free = area.start..middle;
        let spare = middle..area.end;
        let mut journal = Self {
            flash,
            active: free.start,
            free,
            spare,
            spare_is_erased: false,
            count: 0,
        };
        let mut newest = None;
        let mut in_second = false;
        let mut used = [area.start, middle];
        // Every word is tried, since a write that was cut leaves an entry of any length.
        for address in area.step_by(WORD) {
            let mut word = [0; WORD];
            let second = address >= middle;
            journal.flash.read(address, &mut word)?;
            if word != [0xFF; WORD] {
                used[usize::from(second)] = address + WORD as u32;
            }
            let end = if second { journal.spare.end } else { middle };
            if let Some((count, config)) = journal
                .entry(address..end, word)?
                .filter(|entry| entry.0 > journal.count)
            {
                journal.count = count;
                newest = config;
                in_second = second;
            }
        }
        if in_second {
            journal.change_halves();
        }
        journal.free.start = used[usize::from(in_second)];
        journal.spare_is_erased = used[usize::from(!in_second)] == journal.spare.start;
        Ok((journal, newest))
    }

    /// Erases the spare half if it needs it. That is slow.
    pub fn tidy(&mut self) -> Result<(), F::Error> {
        if !self.spare_is_erased {
            self.flash.erase(self.spare.start, self.spare.end)?;
            self.spare_is_erased = true;
        }
        Ok(())
    }

    /// Appends a config. Returns whether it had to erase first.
    pub fn save(&mut self, config: &Config) -> Result<bool, F::Error> {
        let mut encoder = PbEncoder::new(Vec::<u8, LONGEST>::from_array([0; HEADER]));
        // Nothing here can overflow: a config fits a message.
        let _ = config.encode(&mut encoder);
        let mut entry = encoder.into_writer();
        let [low, high] = ((entry.len() - HEADER) as u16).to_le_bytes();
        self.count += 1;
        entry[..WORD].copy_from_slice(&[MARK, VERSION, low, high]);
        entry[WORD..HEADER].copy_from_slice(&self.count.to_le_bytes());
        let _ = entry.resize(entry.len().next_multiple_of(WORD), 0);
        let _ = entry.extend_from_slice(&CHECK.checksum(&entry).to_le_bytes());

        let full = self.free.len() < entry.len();
        let erases = full && !self.spare_is_erased;
        if full {
            self.tidy()?;
            self.change_halves();
        }
        let address = self.free.start;
        self.free.start += entry.len() as u32;
        self.flash.write(address, &entry).map(|()| erases)
    }

    fn change_halves(&mut self) {
        let old = self.active..self.free.end;
        self.free = core::mem::replace(&mut self.spare, old);
        self.active = self.free.start;
        self.spare_is_erased = false;
    }

    /// Returns the number and the config of the entry at the start of `place`, if one is intact
    /// there. `word` is the first word of `place`.
    fn entry(
        &mut self,
        place: Range<u32>,
        word: [u8; WORD],
    ) -> Result<Option<(u32, Option<Config>)>, F::Error> {
        let length = usize::from(u16::from_le_bytes([word[2], word[3]]));
        let size = HEADER + length.next_multiple_of(WORD) + WORD;
        if word[0] != MARK || size > LONGEST.min(place.len()) {
            return Ok(None);
        }
        let entry = &mut [0; LONGEST][..size];
        self.flash.read(place.start, entry)?;
        let (body, check) = entry.split_at(size - WORD);
        if CHECK.checksum(body).to_le_bytes() != check {
            return Ok(None);
        }
        let mut config = Config::default();
        let known = word[1] == VERSION
            && config
                .decode_from_bytes(&body[HEADER..HEADER + length])
                .is_ok();
        Ok(Some((
            u32::from_le_bytes([body[4], body[5], body[6], body[7]]),
            known.then_some(config),
        )))
    }
}
