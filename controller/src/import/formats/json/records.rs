//! Finds the JSON objects in a log, whether they are on a line each, in a list of any length, or
//! among other text.

use serde_json::{Deserializer, Value};

use crate::support::input::stored::InputFile;
use crate::support::input::text::{LONGEST_LINE, Text};
use crate::support::problem::{Problem, Result};

pub enum Found {
    Record(Value),
    Damaged,
    /// A line with no JSON.
    Other,
}

pub struct Records<'a> {
    name: &'a str,
    text: Text<'a>,
    buffer: String,
    /// The number of bytes of the buffer that have been read.
    done: usize,
    /// The number of the line at that point.
    line: usize,
    /// The last line on which something was found.
    reported: usize,
}

pub fn too_deep(name: &str, line: usize) -> Problem {
    Problem::new(format!(
        "{name}, line {line}: its JSON is nested over 128 deep"
    ))
    .fix("check that it is a log")
}

impl<'a> Records<'a> {
    pub fn new(log: &'a InputFile) -> Result<Self> {
        Ok(Self {
            name: &log.name,
            text: Text::new(log)?,
            buffer: String::new(),
            done: 0,
            line: 1,
            reported: 0,
        })
    }

    /// Returns what comes next, with the number of the line on which it begins.
    pub fn next(&mut self) -> Result<Option<(usize, Found)>> {
        loop {
            let rest = &self.buffer[self.done..];
            let Some(end) = rest.find(['{', '\n']) else {
                self.done = self.buffer.len();
                if self.read_more()? {
                    continue;
                } else {
                    return Ok(None);
                }
            };
            if rest[end..].starts_with('{') {
                self.done += end;
                match self.object()? {
                    Some(found) => return Ok(Some(found)),
                    None => continue,
                }
            }
            let line = self.line;
            let is_text = rest[..end].contains(char::is_alphanumeric);
            self.advance(end + 1);
            if is_text && self.reported != line {
                return Ok(Some((line, Found::Other)));
            }
        }
    }

    /// Parses the object that begins here. Returns `None` for one that is too long to be a record,
    /// since it may hold the list of records.
    fn object(&mut self) -> Result<Option<(usize, Found)>> {
        let line = self.line;
        let (length, found) = loop {
            let rest = &self.buffer[self.done..];
            let mut values = Deserializer::from_str(rest).into_iter();
            let error = match values.next() {
                Some(Ok(value)) => break (values.byte_offset(), Some(Found::Record(value))),
                Some(Err(error)) => error,
                None => break (rest.len(), None),
            };
            if error.to_string().starts_with("recursion limit") {
                return Err(too_deep(self.name, line));
            }
            if error.is_eof() && rest.len() > LONGEST_LINE {
                let Some(inner) = rest[1..].find('{') else {
                    let problem = Problem::new(format!(
                        "{}, line {line}: a record is longer than 1 MiB",
                        self.name
                    ));
                    return Err(problem.fix("check that it is a log"));
                };
                break (1 + inner, None);
            }
            // A list that was cut short still has whole records, and a record's own line may have
            // the next.
            let first = rest.find('\n').unwrap_or(rest.len());
            let has_list = rest
                .bytes()
                .take(first)
                .filter(|byte| *byte == b'{')
                .count()
                > 64;
            if !error.is_eof() || !self.read_more()? {
                break (if has_list { 1 } else { first }, Some(Found::Damaged));
            }
        };
        self.advance(length);
        self.reported = self.line;
        Ok(found.map(|found| (line, found)))
    }

    fn advance(&mut self, length: usize) {
        self.line += self.buffer[self.done..][..length].matches('\n').count();
        self.done += length;
    }

    /// Adds the next piece of the file to the buffer. Returns false at the file's end.
    fn read_more(&mut self) -> Result<bool> {
        let Some((_, piece)) = self.text.piece()? else {
            return Ok(false);
        };
        self.buffer.drain(..std::mem::take(&mut self.done));
        // Python writes these, and JSON has none of them.
        let words = [
            ": NaN",
            ":NaN",
            ": Infinity",
            ":Infinity",
            ": -Infinity",
            ":-Infinity",
        ];
        self.buffer += &words.iter().fold(piece, |text, word| {
            if text.contains(word) {
                text.replace(word, ":null")
            } else {
                text
            }
        });
        Ok(true)
    }
}
