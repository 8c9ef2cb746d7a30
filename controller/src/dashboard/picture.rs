//! A frame of the dashboard as an SVG picture. Lines and dots are drawn, so that it needs no
//! special font.

use std::collections::BTreeMap;

use maud::html;
use ratatui::buffer::{Buffer, Cell};
use ratatui::style::{Color, Modifier};

/// Of a cell.
const WIDTH: usize = 8;
const HEIGHT: usize = 16;
const PAPER: &str = "#14181f";
const INK: &str = "#d8dee9";

fn colour(colour: Color, default: &'static str) -> &'static str {
    match colour {
        Color::Black => PAPER,
        Color::Red => "#f26d6d",
        Color::Green => "#7bc96f",
        Color::Yellow => "#e8c45a",
        Color::Magenta => "#d58cf0",
        Color::Cyan => "#56c8d8",
        _ => default,
    }
}

/// Its ink and its paper.
fn colours(cell: &Cell) -> [&'static str; 2] {
    let [ink, paper] = [colour(cell.fg, INK), colour(cell.bg, PAPER)];
    if cell.modifier.contains(Modifier::REVERSED) {
        [paper, ink]
    } else {
        [ink, paper]
    }
}

/// A stroke from the cell's corner, for a character that is no letter.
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

pub fn svg(buffer: &Buffer) -> String {
    let (columns, rows) = (
        usize::from(buffer.area.width).max(1),
        usize::from(buffer.area.height),
    );
    // By colour: what is filled and what is stroked. And for each row and pen, the letters with
    // their places.
    let (mut fills, mut lines) = (BTreeMap::<_, String>::new(), BTreeMap::<_, String>::new());
    let mut texts = BTreeMap::<_, (Vec<String>, String)>::new();
    for (place, cell) in buffer.content.iter().enumerate() {
        let (x, y, [ink, paper]) = (
            place % columns * WIDTH,
            place / columns * HEIGHT,
            colours(cell),
        );
        if paper != PAPER {
            *fills.entry(paper).or_default() += &format!("M{x} {y}h{WIDTH}v{HEIGHT}h-{WIDTH}z");
        }
        let Some(character) = cell
            .symbol()
            .chars()
            .next()
            .filter(|character| *character != ' ')
        else {
            continue;
        };
        if let Some(strokes) = strokes(character, x, y) {
            *lines.entry(ink).or_default() += &strokes;
        } else {
            let (places, letters) = texts
                .entry((y, ink, cell.modifier.contains(Modifier::BOLD)))
                .or_default();
            places.push(x.to_string());
            letters.push(character);
        }
    }
    let (width, height) = (columns * WIDTH + 2 * WIDTH, rows * HEIGHT + 2 * WIDTH);
    let picture = html! {
        svg xmlns="http://www.w3.org/2000/svg" width=(width) height=(height) viewBox={ "-8 -8 " (width) " " (height) }
            font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="13" {
            rect x="-8" y="-8" width=(width) height=(height) rx="6" fill=(PAPER) {}
            @for (paper, shape) in &fills { "\n" path fill=(paper) d=(shape) {} }
            @for (ink, shape) in &lines { "\n" path fill="none" stroke=(ink) d=(shape) {} }
            @for ((y, ink, is_bold), (places, letters)) in &texts {
                "\n" text x=(places.join(" ")) y=(y + 12) fill=(ink) font-weight=[is_bold.then_some("bold")] { (letters) }
            }
        }
        "\n"
    };
    picture.into_string()
}
