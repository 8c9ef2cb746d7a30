//! File formats that several parts of the controller share, and the pieces that their readers use.

pub mod capture;
pub mod cells;
pub mod clock;
pub mod k7;
pub mod remarks;
