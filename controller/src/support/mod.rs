//! What every other folder uses: errors, terminal text, output files and signals, and the reading
//! of text, tables, times and quantities.

pub(crate) mod address;
pub mod input;
pub(crate) mod mean;
pub mod output;
pub mod plot;
pub mod problem;
pub mod screen;
pub mod signals;
