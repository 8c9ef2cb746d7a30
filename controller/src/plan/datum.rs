//! A node's `datum`: the level that its height counts from, where that is not mean sea level.

use tidelab_models::units::Metres;

use super::section::Field;
use super::site::Site;
use crate::support::problem::{Result, suggest};

/// Reads a node's `datum`, and returns its level above mean sea level. If that had to be assumed,
/// the site gets a note.
pub fn read(field: &Field, site: &mut Site) -> Result<Metres> {
    let name = field.text()?;
    let datums = site.named.as_ref().map_or(&[][..], |tide| &tide.datums);
    let find = |name: &str| {
        datums
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
    };
    if name.eq_ignore_ascii_case("MSL") {
        return Ok(Metres(0.0));
    }
    if !name.eq_ignore_ascii_case("chart") {
        let known = ["chart", "MSL"]
            .into_iter()
            .chain(datums.iter().map(|(name, _)| name.as_str()));
        let unknown = || {
            field
                .problem(format!("the tide has no datum {name:?}"))
                .fix(suggest(name, known))
        };
        return find(name).map(|(_, level)| *level).ok_or_else(unknown);
    }
    if let Some(level) = site.chart_datum {
        return Ok(level);
    }
    // The charts of the United States count from MLLW, and most others from about LAT.
    let is_american = site
        .named
        .as_ref()
        .and_then(|tide| tide.origin.as_ref())
        .is_some_and(|it| it.contains("United States"));
    let usual = if is_american {
        ["MLLW", "LAT"]
    } else {
        ["LAT", "MLLW"]
    };
    let fix = "add chart_datum = \"2.0 m\" under [site], with its depth below mean sea level \
               from the chart";
    let (assumed, level) = usual
        .into_iter()
        .find_map(find)
        .ok_or_else(|| field.problem("chart datum is not known").fix(fix))?;
    let note = format!(
        "chart datum is taken to be the station's {assumed}, {:.2} m below mean sea level; if \
         the chart differs, set site.chart_datum",
        -level.0
    );
    let level = *level;
    if !site.notes.contains(&note) {
        site.notes.push(note);
    }
    Ok(level)
}
