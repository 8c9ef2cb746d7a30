//! Packets and records, stored many to a row. schema-3.sql and views-3.sql have the layout.

pub mod entry;
pub mod index;
mod json;
pub mod packets;
pub mod records;
#[cfg(test)]
mod tests;
