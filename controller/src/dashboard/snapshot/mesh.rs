//! What a network mode adds to the network view, as plain values.

/// A network mode's own columns in the table of nodes, and the links that it uses now.
#[derive(Default)]
pub struct Mesh {
    pub title: &'static str,
    /// What a line between two nodes means.
    pub legend: &'static str,
    /// Each column's heading and width.
    pub columns: &'static [(&'static str, u16)],
    /// For each node, the text in each column.
    pub cells: Vec<Vec<String>>,
    pub edges: Vec<(usize, usize)>,
    pub gateways: Vec<usize>,
    pub slotframe: Option<Slotframe>,
}

/// A TSCH schedule as text.
pub struct Slotframe {
    pub title: String,
    /// One row for each channel offset in use, with a character for each slot.
    pub rows: Vec<String>,
    /// For each flow, its character and its route.
    pub routes: Vec<String>,
}
