//! `--vary`: a key of the plan, and the values that it takes in turn.

use std::str::FromStr;

use toml_edit::{Item, Value};

use crate::support::problem::{Problem, Result, suggest};

/// The tables of a step that a plan need not have, and that varying a key adds.
const OPTIONAL_TABLES: [&str; 3] = ["radio", "nodes", "duty"];

/// A key of a plan, and the values that a sweep gives it in turn. It is parsed from `KEY=a,b,…`.
#[derive(Debug, Clone)]
pub struct Vary {
    /// The key as it is written, such as `radio.spreading_factor`.
    pub key: String,
    path: Vec<String>,
    /// The values as they are written, without quotes.
    pub values: Vec<String>,
    typed: Vec<Value>,
}

/// Splits a text at each `mark` that is outside quotes and brackets.
fn split(text: &str, mark: char) -> Vec<&str> {
    let mut depth = 0;
    let mut quote = None;
    let is_mark = |character| {
        match (character, quote) {
            ('"' | '\'', None) => quote = Some(character),
            (_, Some(open)) => quote = quote.filter(|_| character != open),
            ('[' | '{', _) => depth += 1,
            (']' | '}', _) => depth -= 1,
            _ => return character == mark && depth == 0,
        }
        false
    };
    text.split(is_mark).map(str::trim).collect()
}

fn unquoted(text: &str) -> String {
    text.trim_matches(['"', '\'']).into()
}

impl FromStr for Vary {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let form = || {
            "write it as KEY=a,b,…, such as radio.spreading_factor=7,9 or steps.every=2s,5s"
                .to_owned()
        };
        let (key, values) = text.split_once('=').ok_or_else(form)?;
        let path: Vec<String> = split(key, '.').into_iter().map(unquoted).collect();
        let values = split(values, ',');
        if path.iter().any(String::is_empty) || values.contains(&"") {
            return Err(form());
        }
        let typed = values
            .iter()
            .map(|value| value.parse().unwrap_or_else(|_| Value::from(*value)))
            .collect();
        let values: Vec<String> = values.into_iter().map(unquoted).collect();
        match values
            .iter()
            .enumerate()
            .find(|(place, value)| values[..*place].contains(value))
        {
            Some((_, twice)) => Err(format!("{twice} comes twice")),
            None => Ok(Self {
                key: key.trim().into(),
                path,
                values,
                typed,
            }),
        }
    }
}

impl Vary {
    /// Sets the key in a plan's TOML to the value with this index.
    pub fn apply(&self, value: usize, plan: &mut Item) -> Result<()> {
        set(plan, &self.path, &self.typed[value]).map_err(|(what, fix)| {
            Problem::wrong_call(format!("--vary {}: {what}", self.key)).fix(fix)
        })
    }
}

/// Sets the value at `path` below `item`. The error says what is wrong, and what to do.
fn set(item: &mut Item, path: &[String], value: &Value) -> Result<(), (String, String)> {
    let Some((key, rest)) = path.split_first() else {
        *item = Item::Value(value.clone());
        return Ok(());
    };
    let count = item
        .as_array_of_tables()
        .map(|tables| tables.len())
        .or(item.as_array().map(|list| list.len()));
    if let Some(count) = count {
        return set_in_list(item, count, path, value);
    }
    if !item.is_none() && !item.is_table_like() {
        return Err((
            format!("the plan has a plain value where `{key}` would go"),
            "name one step, or vary that value whole".into(),
        ));
    }
    set(&mut item[&key[..]], rest, value)
}

/// Does the same in a list of `count` tables. The first part of `path` chooses one table by its
/// name or by its number from 1. Any other key is set in all of them.
fn set_in_list(
    list: &mut Item,
    count: usize,
    path: &[String],
    value: &Value,
) -> Result<(), (String, String)> {
    let key = &path[0];
    let rest = &path[1..];
    let name = |index: usize| {
        list[index]
            .get("name")
            .and_then(Item::as_str)
            .unwrap_or_default()
    };
    let number = key.parse::<usize>().ok();
    let chosen = (0..count)
        .find(|index| name(*index) == key && !rest.is_empty())
        .or(number.and_then(|number| number.checked_sub(1)));
    if let Some(index) = chosen.filter(|index| *index < count) {
        return set(&mut list[index], rest, value);
    }
    if number.is_some() {
        return Err((
            format!("there is no number {key}"),
            format!("count from 1 to {count}"),
        ));
    }
    let is_unknown_name = !rest.is_empty()
        && (0..count).all(|index| list[index].get(key).is_none())
        && !OPTIONAL_TABLES.contains(&key.as_str());
    if is_unknown_name {
        return Err((
            format!("none is named {key:?}"),
            suggest(key, (0..count).map(name)),
        ));
    }
    (0..count).try_for_each(|index| set(&mut list[index], path, value))
}
