//! A canvas on which marks and words land in the same cell as the dots of their place.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Color;
use ratatui::symbols::Marker;
use ratatui::text::Span;
use ratatui::widgets::Block;
use ratatui::widgets::canvas::{Canvas, Context, Line, Points};

type Place = (f64, f64);

/// A Braille canvas that knows which character cell each place falls in.
pub struct CellCanvas<'a, 'b> {
    context: &'a mut Context<'b>,
    /// The coordinates of the left and the right edge.
    pub x: [f64; 2],
    /// The coordinates of the bottom and the top edge.
    pub y: [f64; 2],
    /// The number of columns and of rows.
    pub size: (f64, f64),
}

/// Draws a canvas with the bounds `x` and `y` inside `block`, and lets `paint` fill it.
pub fn draw(
    frame: &mut Frame,
    area: Rect,
    block: Block,
    [x, y]: [[f64; 2]; 2],
    paint: impl Fn(&mut CellCanvas),
) {
    let inner = block.inner(area);
    let size = (
        f64::from(inner.width.max(2)),
        f64::from(inner.height.max(2)),
    );
    let canvas = Canvas::default()
        .marker(Marker::Braille)
        .x_bounds(x)
        .y_bounds(y)
        .block(block);
    frame.render_widget(
        canvas.paint(|context| {
            paint(&mut CellCanvas {
                context,
                x,
                y,
                size,
            })
        }),
        area,
    );
}

impl CellCanvas<'_, '_> {
    /// Draws a line between two places.
    pub fn join(&mut self, (x1, y1): Place, (x2, y2): Place, color: Color) {
        self.context.draw(&Line {
            x1,
            y1,
            x2,
            y2,
            color,
        });
    }

    /// Draws a dot at each place.
    pub fn dots(&mut self, coords: &[Place], color: Color) {
        self.context.draw(&Points { coords, color });
    }

    /// Returns the column and the row of a place.
    pub fn cell(&self, (x, y): Place) -> Place {
        let cell = |share: f64, cells: f64, dots: f64| {
            ((share * (cells * dots - 1.0)).round() / dots).floor()
        };
        let [west, east] = self.x;
        let [south, north] = self.y;
        (
            cell((x - west) / (east - west), self.size.0, 2.0),
            cell((north - y) / (north - south), self.size.1, 4.0),
        )
    }

    /// Writes text that starts in the cell at a column and a row.
    pub fn write(&mut self, (column, row): Place, words: Span<'static>) {
        let share = |cell: f64, cells: f64| ((cell.max(0.0) + 0.25) / (cells - 1.0)).min(1.0);
        let [west, east] = self.x;
        let [south, north] = self.y;
        let x = west + (east - west) * share(column, self.size.0);
        let y = north - (north - south) * share(row, self.size.1);
        self.context.print(x.min(east), y.max(south), words);
    }

    /// Writes a symbol in the cell of a place.
    pub fn mark(&mut self, place: Place, mark: Span<'static>) {
        self.write(self.cell(place), mark);
    }
}
