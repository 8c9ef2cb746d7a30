//! The marks that an export puts into a pcapng capture, and by which an import recognises it.

/// The name of the application in the section header.
pub const APPLICATION: &str = "tidelab";
/// The comment on a capture of a simulated campaign.
pub const SIMULATED: &str = "SIMULATED";
/// The start of each packet's comment. The sender's name follows it.
pub const SENDER: &str = "from ";
