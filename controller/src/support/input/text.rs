//! The text of a large file, a block at a time, in whatever encoding and with whatever line ends.

use std::io::Read;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::stored::Stored;
use super::{encoding, whole_lines};
use crate::support::problem::{Problem, Result};

/// In bytes.
pub const LONGEST_LINE: usize = 1 << 20;
pub const BLOCK: usize = 256 << 10;
/// A quoted cell may run over so many lines.
pub const QUOTED_LINES: usize = 20;

pub struct Text<'a> {
    file: &'a Stored,
    reader: Box<dyn Read + 'a>,
    encoding: &'static Encoding,
    /// Read, and not yet handed out.
    rest: Vec<u8>,
    has_more: bool,
    /// The number of the line with which the next block begins.
    pub line: usize,
}

impl<'a> Text<'a> {
    pub fn new(file: &'a Stored) -> Result<Self> {
        let (mut reader, mut encoding) = (file.bytes()?, encoding(whole_lines(&file.head(BLOCK)?)));
        if [UTF_16LE, UTF_16BE].contains(&encoding) {
            reader = Box::new(
                DecodeReaderBytesBuilder::new()
                    .encoding(Some(encoding))
                    .build(reader),
            );
            encoding = UTF_8;
        }
        Ok(Self {
            file,
            reader,
            encoding,
            rest: Vec::new(),
            has_more: true,
            line: 1,
        })
    }

    /// Whole lines, with the number of the first.
    pub fn lines(&mut self) -> Result<Option<(usize, String)>> {
        loop {
            self.fill()?;
            if self
                .rest
                .iter()
                .position(|byte| b"\r\n".contains(byte))
                .unwrap_or(self.rest.len())
                > LONGEST_LINE
            {
                let problem = Problem::new(format!(
                    "{}, line {}: it is longer than 1 MiB",
                    self.file.name, self.line
                ));
                return Err(problem.fix("check that it is a log, with a line for each packet"));
            }
            match self.last_line_end() {
                _ if !self.has_more => return Ok(self.hand_out(self.rest.len())),
                Some(end) => return Ok(self.hand_out(outside_quotes(&self.rest[..end]))),
                None => {}
            }
        }
    }

    /// Likewise, but a long line comes in pieces.
    pub fn piece(&mut self) -> Result<Option<(usize, String)>> {
        self.fill()?;
        let plain = || {
            self.rest
                .iter()
                .rposition(u8::is_ascii_punctuation)
                .map(|place| place + 1)
        };
        let end = self
            .last_line_end()
            .or_else(plain)
            .filter(|_| self.has_more);
        Ok(self.hand_out(end.unwrap_or(self.rest.len())))
    }

    fn fill(&mut self) -> Result<()> {
        self.has_more = self.has_more && self.file.fill(&mut self.reader, &mut self.rest, BLOCK)?;
        if self.rest.contains(&0) {
            self.rest
                .dedup_by(|byte, before| (*byte, *before) == (0, 0));
        }
        Ok(())
    }

    /// A return at the very end may be half of one.
    fn last_line_end(&self) -> Option<usize> {
        let settled = self.rest.strip_suffix(b"\r").unwrap_or(&self.rest);
        settled
            .iter()
            .rposition(|byte| b"\r\n".contains(byte))
            .map(|place| place + 1)
    }

    fn hand_out(&mut self, length: usize) -> Option<(usize, String)> {
        let rest = self.rest.split_off(length);
        let bytes =
            Some(std::mem::replace(&mut self.rest, rest)).filter(|bytes| !bytes.is_empty())?;
        let decode = |bytes: &[u8], encoding: &'static Encoding| {
            encoding.decode_without_bom_handling(bytes).0.into()
        };
        let mut text: String = match self.encoding == UTF_8 {
            // The first accent may come long after the start, by which the encoding was judged.
            true => String::from_utf8(bytes)
                .unwrap_or_else(|error| decode(error.as_bytes(), encoding(error.as_bytes()))),
            false => decode(&bytes, self.encoding),
        };
        if text.contains(['\r', '\u{feff}', '\0', '\u{1a}']) {
            // Zeros that pad a cell are nothing. Others are from a power cut, and the line before
            // them may be cut short.
            let ends = [
                ("\r\n", "\n"),
                ("\r", "\n"),
                ("\u{feff}", ""),
                ("\n\0", "\n"),
            ];
            text = ends.iter().fold(
                text.trim_matches(['\0', '\u{1a}']).into(),
                |text, (from, to)| text.replace(from, to),
            );
            let joint = |part: &str| {
                if part.starts_with([',', ';', '|', '"', '\'', ' ', '\t', '\n']) {
                    ""
                } else {
                    "\u{fffd}\n"
                }
            };
            text = text
                .split('\0')
                .flat_map(|part| [joint(part), part])
                .skip(1)
                .collect();
        }
        let first = self.line;
        self.line += text.matches('\n').count();
        Some((first, text))
    }
}

/// How much of some lines to take, so as not to end within a quoted cell.
fn outside_quotes(lines: &[u8]) -> usize {
    let is_odd = |bytes: &[u8]| bytes.iter().filter(|byte| **byte == b'"').count() % 2 == 1;
    let mut starts =
        lines
            .split_inclusive(|byte| *byte == b'\n')
            .rev()
            .scan(lines.len(), |start, line| {
                *start -= line.len();
                Some((*start, line))
            });
    let opening = is_odd(lines)
        .then(|| {
            starts
                .by_ref()
                .take(QUOTED_LINES)
                .find(|(_, line)| is_odd(line))
        })
        .flatten();
    opening
        .map(|(start, _)| start)
        .filter(|start| *start > 0)
        .unwrap_or(lines.len())
}
