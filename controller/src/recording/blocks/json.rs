//! The JSON of a block: an array of arrays of numbers and nulls, with no spaces.
//!
//! It is all that a scan of a recording reads, and a general parser would take most of the scan's
//! time.

use std::io::Write;

/// Up to this many digits make a float exactly, as does the power of ten that they are divided by.
const EXACT_DIGITS: usize = 15;
const POWERS: [f64; EXACT_DIGITS + 1] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
];

/// Writes a block's JSON. The nulls at the end of each entry are left out.
pub struct Emitter {
    text: Vec<u8>,
    /// Where the last value that was not null ends.
    kept: usize,
}

impl Emitter {
    pub fn new(entries: usize) -> Self {
        let mut text = Vec::with_capacity(48 * entries);
        text.extend(b"[[");
        Self { text, kept: 2 }
    }

    #[inline]
    pub fn integer(&mut self, value: Option<impl Into<i64>>) {
        let Some(value) = value.map(Into::into) else {
            return self.text.extend(b"null,");
        };
        match value {
            0..10 => self.text.push(b'0' + value as u8),
            _ => self
                .text
                .extend_from_slice(itoa::Buffer::new().format(value).as_bytes()),
        }
        self.close_value();
    }

    /// Appends a float. As in SQLite, a NaN is null and infinity is 9e999.
    #[inline]
    pub fn real(&mut self, value: Option<f64>) {
        match value.filter(|value| !value.is_nan()) {
            None => return self.text.extend(b"null,"),
            Some(value) if f64::from(value as i32) == value => {
                return self.integer(Some(value as i32));
            }
            Some(value) if value.is_infinite() => {
                drop(write!(self.text, "{}e999", 9.0 * value.signum()))
            }
            Some(value) => self
                .text
                .extend_from_slice(zmij::Buffer::new().format_finite(value).as_bytes()),
        }
        self.close_value();
    }

    fn close_value(&mut self) {
        self.kept = self.text.len();
        self.text.push(b',');
    }

    /// Ends an entry, which must have a value that is not null.
    pub fn end_entry(&mut self) {
        self.text.truncate(self.kept);
        self.text.extend(b"],[");
    }

    /// Returns the JSON. At least one entry must have been ended.
    pub fn finish(mut self) -> String {
        self.text.truncate(self.text.len() - 2);
        self.text.push(b']');
        String::from_utf8(self.text).expect("numbers are ASCII")
    }
}

/// Reads one entry. Its methods give `None` for damage, and `Some(None)` for a null, also past the
/// entry's end.
pub struct Parser<'a> {
    text: &'a [u8],
    offset: usize,
    is_closed: bool,
}

impl<'a> Parser<'a> {
    /// Begins to read the entry at `offset`, which is 0 or what [`end`](Self::end) gave for the
    /// entry before.
    #[inline]
    pub fn at(text: &'a [u8], offset: usize) -> Option<Self> {
        let opening = if offset == 0 { b"[[" } else { b",[" };
        text.get(offset..)?.starts_with(opening).then_some(Self {
            text,
            offset: offset + 2,
            is_closed: false,
        })
    }

    /// Returns the offset of the next entry, if there is one.
    #[inline]
    pub fn end(self) -> Option<Option<usize>> {
        self.is_closed
            .then(|| (&self.text[self.offset..] != b"]").then_some(self.offset))
    }

    #[inline(always)]
    pub fn integer(&mut self) -> Option<Option<i64>> {
        if self.takes_null()? {
            return Some(None);
        }
        let is_negative = self.takes(b'-');
        let (magnitude, 1..=19) = self.digits(0) else {
            return None;
        };
        self.close_value()?;
        Some(Some(if is_negative {
            0i64.checked_sub_unsigned(magnitude)?
        } else {
            magnitude.try_into().ok()?
        }))
    }

    #[inline(always)]
    pub fn unsigned(&mut self) -> Option<Option<u32>> {
        self.integer()?.map(u32::try_from).transpose().ok()
    }

    #[inline(always)]
    pub fn real(&mut self) -> Option<Option<f64>> {
        if self.takes_null()? {
            return Some(None);
        }
        let start = self.offset;
        let is_negative = self.takes(b'-');
        let (magnitude, whole) = self.digits(0);
        let (magnitude, decimals) = if self.takes(b'.') {
            self.digits(magnitude)
        } else {
            (magnitude, 0)
        };
        if whole > 0 && whole + decimals <= EXACT_DIGITS && self.close_value().is_some() {
            let magnitude = magnitude as i64 as f64 / POWERS[decimals];
            return Some(Some(if is_negative { -magnitude } else { magnitude }));
        }
        self.long_real(start).map(Some)
    }

    /// Reads a float that has an exponent or too many digits for the fast path.
    #[cold]
    fn long_real(&mut self, start: usize) -> Option<f64> {
        self.offset = start
            + self.text[start..]
                .iter()
                .position(|byte| matches!(byte, b',' | b']'))?;
        let value = str::from_utf8(&self.text[start..self.offset])
            .ok()?
            .parse()
            .ok();
        self.close_value().and(value)
    }

    /// Skips `byte` if it comes next, and returns whether it did.
    #[inline(always)]
    fn takes(&mut self, byte: u8) -> bool {
        let is_there = self.text.get(self.offset) == Some(&byte);
        self.offset += usize::from(is_there);
        is_there
    }

    #[inline(always)]
    fn takes_null(&mut self) -> Option<bool> {
        if self.is_closed || *self.text.get(self.offset)? != b'n' {
            return Some(self.is_closed);
        }
        self.text[self.offset..]
            .starts_with(b"null")
            .then(|| self.offset += 4)?;
        self.close_value().map(|()| true)
    }

    /// Reads digits and appends them to `value`. Returns the new value, and how many digits there
    /// were.
    #[inline(always)]
    fn digits(&mut self, mut value: u64) -> (u64, usize) {
        let start = self.offset;
        while let Some(digit @ ..10) = self
            .text
            .get(self.offset)
            .map(|byte| byte.wrapping_sub(b'0'))
        {
            value = value.wrapping_mul(10).wrapping_add(digit.into());
            self.offset += 1;
        }
        (value, self.offset - start)
    }

    #[inline(always)]
    fn close_value(&mut self) -> Option<()> {
        match self.text.get(self.offset)? {
            b',' => {}
            b']' => self.is_closed = true,
            _ => return None,
        }
        self.offset += 1;
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(text: &[u8]) -> Option<(Option<i64>, Option<f64>, Option<i64>)> {
        let mut parser = Parser::at(text, 0)?;
        let values = (parser.integer()?, parser.real()?, parser.integer()?);
        parser.end()?.is_none().then_some(values)
    }

    proptest! {
        #[test]
        fn every_number_comes_back_exactly_and_is_json(
            first: i64,
            real in prop::option::of(prop_oneof![any::<f64>(), (-1_000_000..1_000_000).prop_map(|it| f64::from(it) / 1e4)]),
            last: Option<i64>,
        ) {
            let mut emitter = Emitter::new(1);
            emitter.integer(Some(first));
            emitter.real(real);
            emitter.integer(last);
            emitter.end_entry();
            let text = emitter.finish();
            prop_assert_eq!(read(text.as_bytes()), Some((Some(first), real, last)));
            let json: serde_json::Value = serde_json::from_str(&text).unwrap();
            prop_assert_eq!((json[0][0].as_i64(), json[0][2].as_i64()), (Some(first), last));
            for length in 0..text.len() {
                prop_assert_eq!(read(&text.as_bytes()[..length]), None);
            }
        }

        #[test]
        fn what_is_read_from_damage_is_what_the_standard_library_reads(cell in "[-0-9.enul]{0,24}") {
            if let Some((_, real, _)) = read(format!("[[0,{cell}]]").as_bytes()) {
                prop_assert_eq!(real, cell.parse().ok());
                prop_assert!(real.is_some() || cell == "null");
            }
        }
    }

    #[test]
    fn infinity_is_kept_and_an_integer_out_of_range_is_damage() {
        let mut emitter = Emitter::new(1);
        emitter.integer(Some(i64::MIN));
        emitter.real(Some(f64::NEG_INFINITY));
        emitter.end_entry();
        assert_eq!(
            read(emitter.finish().as_bytes()),
            Some((Some(i64::MIN), Some(f64::NEG_INFINITY), None))
        );
        assert_eq!(
            [
                read(b"[[9223372036854775808]]"),
                read(b"[[18446744073709551617]]")
            ],
            [None; 2]
        );
    }
}
