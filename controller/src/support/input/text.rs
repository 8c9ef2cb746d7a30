//! Reads the text of a large file a block at a time, in any encoding and with any line ends.

use std::io::Read;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::stored::InputFile;
use super::{encoding, whole_lines};
use crate::support::problem::{Problem, Result};

/// The length of the longest line that is accepted, in bytes.
pub const LONGEST_LINE: usize = 1 << 20;
/// How many bytes are read at a time.
pub const BLOCK: usize = 256 << 10;
/// A quoted cell may run over this many lines.
pub const QUOTED_LINES: usize = 20;

/// A reader that yields a file's text in blocks, as UTF-8 with `\n` for line ends.
pub struct Text<'a> {
    file: &'a InputFile,
    reader: Box<dyn Read + 'a>,
    encoding: &'static Encoding,
    /// The bytes that have been read, and not yet returned.
    rest: Vec<u8>,
    has_more: bool,
    /// The number of the line with which the next block begins.
    pub line: usize,
}

impl<'a> Text<'a> {
    /// Begins to read `file`, whose encoding is guessed from its first block.
    pub fn new(file: &'a InputFile) -> Result<Self> {
        let mut reader = file.bytes()?;
        let mut encoding = encoding(whole_lines(&file.head(BLOCK)?));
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

    /// Returns the next block of whole lines, after the number of its first line.
    pub fn lines(&mut self) -> Result<Option<(usize, String)>> {
        loop {
            self.fill()?;
            let first_line_end = self.rest.iter().position(|byte| b"\r\n".contains(byte));
            if first_line_end.unwrap_or(self.rest.len()) > LONGEST_LINE {
                let problem = Problem::invalid_input(format!(
                    "{}, line {}: it is longer than 1 MiB",
                    self.file.name, self.line
                ));
                return Err(problem.fix("check that it is a log, with a line for each packet"));
            }
            if !self.has_more {
                return Ok(self.take(self.rest.len()));
            }
            if let Some(end) = self.last_line_end() {
                return Ok(self.take(outside_quotes(&self.rest[..end])));
            }
        }
    }

    /// Returns the next block as [`lines`](Self::lines) does, but splits a long line instead of
    /// refusing it.
    pub fn piece(&mut self) -> Result<Option<(usize, String)>> {
        self.fill()?;
        let after_punctuation = || {
            self.rest
                .iter()
                .rposition(u8::is_ascii_punctuation)
                .map(|place| place + 1)
        };
        let end = self
            .last_line_end()
            .or_else(after_punctuation)
            .filter(|_| self.has_more);
        Ok(self.take(end.unwrap_or(self.rest.len())))
    }

    fn fill(&mut self) -> Result<()> {
        self.has_more = self.has_more && self.file.fill(&mut self.reader, &mut self.rest, BLOCK)?;
        if self.rest.contains(&0) {
            self.rest
                .dedup_by(|byte, before| (*byte, *before) == (0, 0));
        }
        Ok(())
    }

    /// Returns the offset after the last line end. A `\r` at the very end does not count, since a
    /// `\n` may follow it.
    fn last_line_end(&self) -> Option<usize> {
        let settled = self.rest.strip_suffix(b"\r").unwrap_or(&self.rest);
        settled
            .iter()
            .rposition(|byte| b"\r\n".contains(byte))
            .map(|place| place + 1)
    }

    /// Removes the first `length` bytes from the buffer, and decodes them.
    fn take(&mut self, length: usize) -> Option<(usize, String)> {
        let rest = self.rest.split_off(length);
        let bytes =
            Some(std::mem::replace(&mut self.rest, rest)).filter(|bytes| !bytes.is_empty())?;
        let decode = |bytes: &[u8], encoding: &'static Encoding| {
            encoding.decode_without_bom_handling(bytes).0.into()
        };
        let mut text: String = if self.encoding == UTF_8 {
            // The encoding was judged by the file's start, and the first accent may come later.
            String::from_utf8(bytes)
                .unwrap_or_else(|error| decode(error.as_bytes(), encoding(error.as_bytes())))
        } else {
            decode(&bytes, self.encoding)
        };
        if text.contains(['\r', '\u{feff}', '\0', '\u{1a}']) {
            text = clean(&text);
        }
        let first = self.line;
        self.line += text.matches('\n').count();
        Some((first, text))
    }
}

/// Makes every line end a `\n`, and removes byte order marks, end-of-file marks and zeros.
fn clean(text: &str) -> String {
    let text = text
        .trim_matches(['\0', '\u{1a}'])
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace('\u{feff}', "")
        .replace("\n\0", "\n");
    // Zeros that pad a cell mean nothing. Others are from a power cut, so the line before them may
    // be cut short, and is marked as damaged.
    let separator_before = |part: &str| {
        if part.starts_with([',', ';', '|', '"', '\'', ' ', '\t', '\n']) {
            ""
        } else {
            "\u{fffd}\n"
        }
    };
    text.split('\0')
        .flat_map(|part| [separator_before(part), part])
        .skip(1)
        .collect()
}

/// Returns how many bytes of `lines` to take, so as not to end within a quoted cell.
fn outside_quotes(lines: &[u8]) -> usize {
    let has_odd_quotes = |bytes: &[u8]| bytes.iter().filter(|byte| **byte == b'"').count() % 2 == 1;
    if !has_odd_quotes(lines) {
        return lines.len();
    }
    let mut start = lines.len();
    for line in lines
        .split_inclusive(|byte| *byte == b'\n')
        .rev()
        .take(QUOTED_LINES)
    {
        start -= line.len();
        if start > 0 && has_odd_quotes(line) {
            return start;
        }
    }
    lines.len()
}
