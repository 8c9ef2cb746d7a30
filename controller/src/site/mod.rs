//! What is known of the place: its tide, its terrain, the tracks of boats, and who can hear whom.

pub(crate) mod formats;
pub mod terrain;
pub mod tide;
pub mod topology;
pub mod track;
