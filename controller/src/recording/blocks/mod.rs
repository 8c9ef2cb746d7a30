//! Packets and records, stored many to a row. schema-3.sql and views-3.sql have the layout.

pub mod entry;
mod json;
pub mod packets;
pub mod records;
pub mod register;
#[cfg(test)]
mod tests;
