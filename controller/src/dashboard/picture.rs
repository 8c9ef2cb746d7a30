//! A frame of the dashboard as an SVG picture. Lines and dots are drawn, so that it needs no
//! special font.

use std::collections::BTreeMap;

use maud::html;
use ratatui::buffer::{Buffer, Cell};
use ratatui::style::{Color, Modifier};

/// The width of a cell, in pixels.
const WIDTH: usize = 8;
/// The height of a cell, in pixels.
const HEIGHT: usize = 16;
const BACKGROUND: &str = "#14181f";
const FOREGROUND: &str = "#d8dee9";

fn colour(colour: Color, default: &'static str) -> &'static str {
    match colour {
        Color::Black => BACKGROUND,
        Color::Red => "#f26d6d",
        Color::Green => "#7bc96f",
        Color::Yellow => "#e8c45a",
        Color::Magenta => "#d58cf0",
        Color::Cyan => "#56c8d8",
        _ => default,
    }
}

/// Returns a cell's foreground and background colours.
fn colours(cell: &Cell) -> [&'static str; 2] {
    let [foreground, background] = [colour(cell.fg, FOREGROUND), colour(cell.bg, BACKGROUND)];
    if cell.modifier.contains(Modifier::REVERSED) {
        [background, foreground]
    } else {
        [foreground, background]
    }
}

/// Returns the SVG path of a Braille or box-drawing character in the cell at `x` and `y`.
fn strokes(character: char, x: usize, y: usize) -> Option<String> {
    // Braille numbers its dots down the left side, down the right, and then along the bottom.
    const DOTS: [(usize, usize); 8] = [
        (0, 0),
        (0, 1),
        (0, 2),
        (1, 0),
        (1, 1),
        (1, 2),
        (0, 3),
        (1, 3),
    ];
    let arms = match character {
        '\u{2800}'..='\u{28ff}' => {
            let raised = DOTS
                .iter()
                .enumerate()
                .filter(|(bit, _)| (character as u32) >> bit & 1 == 1);
            return Some(
                raised
                    .map(|(_, (across, down))| {
                        format!("M{} {}h1v1h-1z", x + 1 + 4 * across, y + 1 + 4 * down)
                    })
                    .collect(),
            );
        }
        '─' => "m-4 0h8",
        '│' => "m0-8v16",
        '┌' => "m4 0h-4v8",
        '┐' => "m-4 0h4v8",
        '└' => "m4 0h-4v-8",
        '┘' => "m-4 0h4v-8",
        _ => return None,
    };
    Some(format!("M{} {}{arms}", x + WIDTH / 2, y + HEIGHT / 2))
}

/// What a picture is made of, grouped so that each group becomes one SVG element.
#[derive(Default)]
struct Shapes {
    /// The paths that are filled, by colour.
    fills: BTreeMap<&'static str, String>,
    /// The paths that are stroked, by colour.
    lines: BTreeMap<&'static str, String>,
    /// The letters' x coordinates and the letters, by y coordinate, colour and boldness.
    texts: BTreeMap<(usize, &'static str, bool), (Vec<String>, String)>,
}

impl Shapes {
    /// Adds the cell whose top left corner is at `x` and `y`.
    fn add(&mut self, cell: &Cell, x: usize, y: usize) {
        let [foreground, background] = colours(cell);
        if background != BACKGROUND {
            *self.fills.entry(background).or_default() +=
                &format!("M{x} {y}h{WIDTH}v{HEIGHT}h-{WIDTH}z");
        }
        let character = match cell.symbol().chars().next() {
            None | Some(' ') => return,
            Some(character) => character,
        };
        if let Some(strokes) = strokes(character, x, y) {
            *self.lines.entry(foreground).or_default() += &strokes;
        } else {
            let is_bold = cell.modifier.contains(Modifier::BOLD);
            let (places, letters) = self.texts.entry((y, foreground, is_bold)).or_default();
            places.push(x.to_string());
            letters.push(character);
        }
    }
}

/// Returns a drawn frame as the text of an SVG file.
pub fn svg(buffer: &Buffer) -> String {
    let columns = usize::from(buffer.area.width).max(1);
    let rows = usize::from(buffer.area.height);
    let mut shapes = Shapes::default();
    for (place, cell) in buffer.content.iter().enumerate() {
        shapes.add(cell, place % columns * WIDTH, place / columns * HEIGHT);
    }
    let width = columns * WIDTH + 2 * WIDTH;
    let height = rows * HEIGHT + 2 * WIDTH;
    let picture = html! {
        svg xmlns="http://www.w3.org/2000/svg" width=(width) height=(height)
            viewBox={ "-8 -8 " (width) " " (height) }
            font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="13" {
            rect x="-8" y="-8" width=(width) height=(height) rx="6" fill=(BACKGROUND) {}
            @for (colour, shape) in &shapes.fills { "\n" path fill=(colour) d=(shape) {} }
            @for (colour, shape) in &shapes.lines {
                "\n" path fill="none" stroke=(colour) d=(shape) {}
            }
            @for ((y, colour, is_bold), (places, letters)) in &shapes.texts {
                "\n" text x=(places.join(" ")) y=(y + 12) fill=(colour)
                    font-weight=[is_bold.then_some("bold")] { (letters) }
            }
        }
        "\n"
    };
    picture.into_string()
}
