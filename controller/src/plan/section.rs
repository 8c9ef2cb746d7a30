//! One table of a plan, read key by key, with problems that point at the line.

use std::fmt::Display;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use chrono_tz::Tz;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Db;
use toml_edit::{Item, TableLike, Value};

use crate::support::input::quantity::{Offset, Quantity};
use crate::support::input::time;
use crate::support::problem::{Problem, Result, Source, suggest};

/// One table of a plan. It may stand for a table that is absent, and is then empty.
pub struct Section<'a> {
    source: &'a Source,
    title: String,
    table: Option<&'a dyn TableLike>,
    /// The range of bytes in the plan's text at which errors about the table point.
    pub place: Range<usize>,
}

/// The value of one key.
pub struct Field<'a> {
    source: &'a Source,
    pub key: &'a str,
    /// It is `None` for one value of a list.
    item: Option<&'a Item>,
    value: Option<&'a Value>,
    pub key_place: Range<usize>,
}

impl<'a> Section<'a> {
    /// Returns the table that holds the whole plan.
    pub fn root(source: &'a Source, table: &'a dyn TableLike) -> Self {
        Self {
            source,
            title: "the plan".into(),
            table: Some(table),
            place: 0..0,
        }
    }

    /// Refuses any other key. Call it first, since a misspelt key also looks like a missing one.
    pub fn with_keys(self, keys: &[&str]) -> Result<Self> {
        let Some(field) = self.fields().find(|field| !keys.contains(&field.key)) else {
            return Ok(self);
        };
        let problem = self.source.problem(
            &field.key_place,
            format!("unknown key `{}` in {}", field.key, self.title),
        );
        Err(problem.fix(suggest(field.key, keys.iter().copied())))
    }

    pub fn get(&self, key: &str) -> Option<Field<'a>> {
        let (key, item) = self.table?.get_key_value(key)?;
        let key_place = key.span().unwrap_or(self.place.clone());
        Some(Field {
            source: self.source,
            key: key.get(),
            item: Some(item),
            value: item.as_value(),
            key_place,
        })
    }

    /// Returns a key's value, or an error that shows `example` as a value for it.
    pub fn require(&self, key: &str, example: &str) -> Result<Field<'a>> {
        let missing = || self.problem(format!("{} has no `{key}`", self.title));
        self.get(key)
            .ok_or_else(|| missing().fix(format!("add a line such as: {key} = {example}")))
    }

    /// Reads a key's value with `read`, if the key is there.
    pub fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Field<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).as_ref().map(read).transpose()
    }

    /// Returns the table under a key. It is empty if the key is absent.
    pub fn section(&self, key: &str) -> Result<Self> {
        let title = format!("[{key}]");
        match self.get(key) {
            Some(field) => field.section(title),
            None => Ok(Self {
                source: self.source,
                title,
                table: None,
                place: self.place.clone(),
            }),
        }
    }

    /// Returns the table's values in the order of the file.
    pub fn fields(&self) -> impl Iterator<Item = Field<'a>> + use<'a> {
        let keys = self.table.into_iter().flat_map(TableLike::iter);
        keys.filter_map(|(key, _)| self.get(key))
            .collect::<Vec<_>>()
            .into_iter()
    }

    pub fn problem(&self, message: impl Display) -> Problem {
        self.source.problem(&self.place, message)
    }
}

impl<'a> Field<'a> {
    pub fn problem(&self, message: impl Display) -> Problem {
        let place = self
            .item
            .map_or(self.value.and_then(Value::span), Item::span);
        self.source.problem(
            &place.unwrap_or(self.key_place.clone()),
            format!("`{}`: {message}", self.key),
        )
    }

    fn mistyped(&self, wanted: &str, example: &str) -> Problem {
        self.problem(format!("it must be {wanted}"))
            .fix(format!("write it as: {} = {example}", self.key))
    }

    pub fn as_text(&self) -> Option<&'a str> {
        self.value?.as_str()
    }

    /// Reads a text that is not blank.
    pub fn text(&self) -> Result<&'a str> {
        self.as_text()
            .filter(|text| !text.trim().is_empty())
            .ok_or_else(|| self.mistyped("some text", "\"…\""))
    }

    /// Reads one text, or a list of them.
    pub fn texts(&self) -> Result<Vec<&'a str>> {
        let list = self
            .value
            .and_then(Value::as_array)
            .and_then(|list| list.iter().map(Value::as_str).collect());
        let list = self
            .as_text()
            .map(|one| vec![one])
            .or(list)
            .filter(|list| !list.is_empty());
        list.ok_or_else(|| self.mistyped("a name or a list of names", "[\"a\", \"b\"]"))
    }

    /// Reads a number with its unit, such as `"4 m"`.
    pub fn quantity<Q: Quantity>(&self) -> Result<Q> {
        let example = format!("{:?}", Q::EXAMPLE);
        let text = self
            .as_text()
            .ok_or_else(|| self.mistyped(&format!("{} with its unit", Q::WHAT), &example))?;
        Q::parse(text).map_err(|message| self.problem(message))
    }

    pub fn flag(&self) -> Result<bool> {
        self.value
            .and_then(Value::as_bool)
            .ok_or_else(|| self.mistyped("true or false, with no quotes", "true"))
    }

    /// Reads a standard deviation in decibels.
    pub fn deviation(&self) -> Result<Db> {
        match self.quantity()? {
            Db(..0.0) => Err(self
                .problem("a standard deviation is never negative")
                .fix("leave out the sign")),
            deviation => Ok(deviation),
        }
    }

    pub fn integer(&self, range: RangeInclusive<u32>) -> Result<u32> {
        let number = self
            .value
            .and_then(Value::as_integer)
            .and_then(|number| u32::try_from(number).ok());
        number
            .filter(|number| range.contains(number))
            .ok_or_else(|| self.out_of_range("a whole number", &range))
    }

    pub fn number(&self, range: RangeInclusive<f64>) -> Result<f64> {
        let number = self
            .value
            .and_then(number)
            .filter(|number| range.contains(number));
        number.ok_or_else(|| self.out_of_range("a number", &range))
    }

    fn out_of_range(&self, wanted: &str, range: &RangeInclusive<impl Display>) -> Problem {
        let problem = self.problem(format!(
            "it must be {wanted} from {} to {}",
            range.start(),
            range.end()
        ));
        problem.fix(if self.as_text().is_some() {
            "write it with no quotes and no unit"
        } else {
            "choose one of those"
        })
    }

    /// Reads a list of two numbers. `wanted` and `example` are for the error.
    pub fn pair(&self, wanted: &str, example: &str) -> Result<(f64, f64)> {
        let numbers: Option<Vec<f64>> = self
            .value
            .and_then(Value::as_array)
            .and_then(|list| list.iter().map(number).collect());
        match numbers.as_deref() {
            Some(&[first, second]) => Ok((first, second)),
            _ => Err(self.mistyped(wanted, example)),
        }
    }

    /// Reads one of some names, in upper or lower case, and returns the value that goes with it.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let text = self
            .as_text()
            .ok_or_else(|| self.mistyped("in quotes", &format!("{:?}", choices[0].0)))?;
        let chosen = choices
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(text))
            .map(|(_, value)| *value);
        let fix = || suggest(text, choices.iter().map(|(name, _)| *name));
        chosen.ok_or_else(|| {
            self.problem(format!("this version of tidelab knows no {text:?}"))
                .fix(fix())
        })
    }

    /// Returns a text as it is, or one of TOML's own dates and times as a text.
    pub fn as_time(&self) -> Option<String> {
        self.value?
            .as_datetime()
            .map(ToString::to_string)
            .or(self.as_text().map(String::from))
    }

    /// Returns each value of a list, or else the only value.
    pub fn values(&self) -> Vec<Self> {
        let field = |value| Self {
            item: None,
            value,
            key_place: self.key_place.clone(),
            ..*self
        };
        let list = self
            .value
            .and_then(Value::as_array)
            .filter(|list| !list.is_empty());
        list.map_or(vec![field(self.value)], |list| {
            list.iter().map(Some).map(field).collect()
        })
    }

    /// Returns a text or a number as it is written, without quotes.
    pub fn written(&self) -> String {
        self.as_text()
            .map(String::from)
            .or(self.value.and_then(number).map(|number| number.to_string()))
            .unwrap_or_default()
    }

    /// Reads a duration that may be zero.
    pub fn pause(&self) -> Result<Duration> {
        match self.quantity()? {
            Offset(..0) => Err(self
                .problem("it is never negative")
                .fix("leave out the sign")),
            Offset(micros) => Ok(Duration::from_micros(micros.unsigned_abs())),
        }
    }

    /// Reads a date and a time, which is in `zone` unless it says otherwise.
    pub fn moment(&self, zone: Tz) -> Result<UtcTime> {
        let text = self
            .as_time()
            .ok_or_else(|| self.mistyped("a time", "\"2024-06-30 14:30\""))?;
        time::moment(&text, zone).map_err(|message| self.problem(message))
    }

    /// Reads a table. `title` is what errors call it.
    pub fn section(&self, title: String) -> Result<Section<'a>> {
        let table = self.item.and_then(Item::as_table_like);
        let table = table.ok_or_else(|| {
            self.problem("it must be a table")
                .fix(format!("write it as {title}"))
        })?;
        Ok(Section {
            source: self.source,
            title,
            table: Some(table),
            place: self.key_place.clone(),
        })
    }

    /// Reads the tables of `[[key]]`, or a list of inline tables.
    pub fn sections(&self) -> Result<Vec<Section<'a>>> {
        let title = format!("[[{}]]", self.key);
        let section = |table: &'a dyn TableLike, place: Option<Range<usize>>| Section {
            source: self.source,
            title: title.clone(),
            table: Some(table),
            place: place.unwrap_or(self.key_place.clone()),
        };
        let inline = |value: &'a Value| {
            value
                .as_inline_table()
                .map(|table| section(table, table.span()))
        };
        let sections = match self.item {
            Some(Item::ArrayOfTables(tables)) => Some(
                tables
                    .iter()
                    .map(|table| section(table, table.span()))
                    .collect(),
            ),
            _ => self
                .value
                .and_then(Value::as_array)
                .and_then(|list| list.iter().map(inline).collect()),
        };
        sections.ok_or_else(|| {
            self.problem("it must be a list of tables")
                .fix(format!("head each with {title}"))
        })
    }
}

fn number(value: &Value) -> Option<f64> {
    value
        .as_float()
        .or(value.as_integer().map(|whole| whole as f64))
}
