//! What the boards share, on fake hardware and virtual time.

mod fakes;
mod journal;
mod limits;
mod shell;
