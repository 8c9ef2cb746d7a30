//! `--vary`: a key of the plan, and the values that it takes in turn.

use std::str::FromStr;

use toml_edit::{Item, Value};

use crate::support::problem::{Problem, Result, suggest};

#[derive(Debug, Clone)]
pub struct Vary {
    pub key: String,
    path: Vec<String>,
    /// As they are written, without quotes.
    pub values: Vec<String>,
    typed: Vec<Value>,
}

/// At each `mark` that is in no quotes and no brackets.
fn split(text: &str, mark: char) -> Vec<&str> {
    let (mut depth, mut quote) = (0, None);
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
        let (path, values): (Vec<String>, _) = (
            split(key, '.').into_iter().map(unquoted).collect(),
            split(values, ','),
        );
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
    /// Gives the key its value with this number.
    pub fn apply(&self, value: usize, plan: &mut Item) -> Result<()> {
        set(plan, &self.path, &self.typed[value]).map_err(|(what, fix)| {
            Problem::wrong_call(format!("--vary {}: {what}", self.key)).fix(fix)
        })
    }
}

/// In a list of tables, a name or a number from 1 chooses one, and a key goes to all.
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
        let name = |place: usize| {
            item[place]
                .get("name")
                .and_then(Item::as_str)
                .unwrap_or_default()
        };
        let number = key.parse::<usize>().ok();
        return match (0..count)
            .find(|place| name(*place) == key && !rest.is_empty())
            .or(number.and_then(|number| number.checked_sub(1)))
        {
            Some(place) if place < count => set(&mut item[place], rest, value),
            _ if number.is_some() => Err((
                format!("there is no number {key}"),
                format!("count from 1 to {count}"),
            )),
            _ if !rest.is_empty()
                && (0..count).all(|place| item[place].get(key).is_none())
                && !ADDED.contains(&&key[..]) =>
            {
                Err((
                    format!("none is named {key:?}"),
                    suggest(key, (0..count).map(name)),
                ))
            }
            _ => (0..count).try_for_each(|place| set(&mut item[place], path, value)),
        };
    }
    if !item.is_none() && !item.is_table_like() {
        return Err((
            format!("the plan has a plain value where `{key}` would go"),
            "name one step, or vary that value whole".into(),
        ));
    }
    set(&mut item[&key[..]], rest, value)
}

/// The tables of a step that a plan need not have.
const ADDED: [&str; 3] = ["radio", "nodes", "duty"];
