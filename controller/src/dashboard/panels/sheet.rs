//! A canvas on which marks and words land in the same cell as the dots of their place.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Color;
use ratatui::symbols::Marker;
use ratatui::text::Span;
use ratatui::widgets::Block;
use ratatui::widgets::canvas::{Canvas, Context, Line, Points};

type Place = (f64, f64);

pub struct Sheet<'a, 'b> {
    context: &'a mut Context<'b>,
    pub x: [f64; 2],
    pub y: [f64; 2],
    /// Columns and rows.
    pub size: (f64, f64),
}

pub fn draw(
    frame: &mut Frame,
    area: Rect,
    block: Block,
    [x, y]: [[f64; 2]; 2],
    paint: impl Fn(&mut Sheet),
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
            paint(&mut Sheet {
                context,
                x,
                y,
                size,
            })
        }),
        area,
    );
}

impl Sheet<'_, '_> {
    pub fn join(&mut self, (x1, y1): Place, (x2, y2): Place, color: Color) {
        self.context.draw(&Line {
            x1,
            y1,
            x2,
            y2,
            color,
        });
    }

    pub fn dots(&mut self, coords: &[Place], color: Color) {
        self.context.draw(&Points { coords, color });
    }

    /// Its column and its row.
    pub fn cell(&self, (x, y): Place) -> Place {
        let cell = |share: f64, cells: f64, dots: f64| {
            ((share * (cells * dots - 1.0)).round() / dots).floor()
        };
        let ([west, east], [south, north]) = (self.x, self.y);
        (
            cell((x - west) / (east - west), self.size.0, 2.0),
            cell((north - y) / (north - south), self.size.1, 4.0),
        )
    }

    /// From a cell on.
    pub fn write(&mut self, (column, row): Place, words: Span<'static>) {
        let share = |cell: f64, cells: f64| ((cell.max(0.0) + 0.25) / (cells - 1.0)).min(1.0);
        let ([west, east], [south, north]) = (self.x, self.y);
        let (x, y) = (
            west + (east - west) * share(column, self.size.0),
            north - (north - south) * share(row, self.size.1),
        );
        self.context.print(x.min(east), y.max(south), words);
    }

    pub fn mark(&mut self, place: Place, mark: Span<'static>) {
        self.write(self.cell(place), mark);
    }
}
