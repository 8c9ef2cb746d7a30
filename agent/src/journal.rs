//! The journal of `tidelab-agent`: one plain line on stderr for each of tidelab's `tracing` events.
//!
//! The lines carry no time. The system's journal adds one, and the agent's own date may be wrong.
//! A thread of its own writes them, so that a paused terminal holds up neither radios nor spools.

use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;
use std::{env, thread};

use tracing::field::Field;
use tracing::{Event, Level, Subscriber, warn};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::registry::LookupSpan;

/// The environment variable that names the least severe level that is shown.
const LEVEL_VARIABLE: &str = "TIDELAB_LOG";
/// The targets of all of tidelab's crates begin with this.
const TARGET_PREFIX: &str = "tidelab";

/// How many lines may wait for stderr. Further ones are dropped.
const QUEUE_LINES: usize = 1000;
/// How long the end of the program waits for the last lines to be written.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// The installed journal. Dropping it writes the lines that still wait.
#[must_use]
pub struct Journal {
    queue: LineQueue,
    flushed: Receiver<()>,
}

impl Drop for Journal {
    fn drop(&mut self) {
        let _ = self.queue.0.try_send(None);
        let _ = self.flushed.recv_timeout(FLUSH_TIMEOUT);
    }
}

/// Takes lines for the journal's thread, and never blocks or fails. `None` ends that thread.
#[derive(Clone)]
struct LineQueue(SyncSender<Option<Vec<u8>>>);

impl Write for LineQueue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let _ = self.0.try_send(Some(line.into()));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Sends the events of the whole process to stderr, until the result is dropped. Call it once.
pub fn install() -> Journal {
    let (sender, lines) = mpsc::sync_channel::<Option<Vec<u8>>>(QUEUE_LINES);
    let (tell_flushed, flushed) = mpsc::channel();
    thread::spawn(move || {
        while let Ok(Some(line)) = lines.recv() {
            // A closed stderr must not end the agent.
            let _ = io::stderr().write_all(&line);
        }
        let _ = tell_flushed.send(());
    });
    let queue = LineQueue(sender);
    subscribe(queue.clone());
    Journal { queue, flushed }
}

fn subscribe(queue: LineQueue) {
    let setting = env::var_os(LEVEL_VARIABLE).unwrap_or_default();
    let level = setting.to_str().and_then(|name| name.parse::<Level>().ok());
    let filter = Targets::new().with_target(TARGET_PREFIX, level.unwrap_or(Level::INFO));
    let lines = tracing_subscriber::fmt::layer()
        .log_internal_errors(false)
        .with_writer(move || queue.clone())
        .event_format(PlainLine);
    let subscriber = tracing_subscriber::registry().with(lines).with(filter);
    let _ = tracing::subscriber::set_global_default(subscriber);
    if level.is_none() && !setting.is_empty() {
        warn!("{LEVEL_VARIABLE} is {setting:?}; set it to error, warn, info, debug or trace");
    }
}

/// Formats an event as its message, with a word in front for any level but `info`.
struct PlainLine;

impl<S, N> FormatEvent<S, N> for PlainLine
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut line = String::from(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            Level::INFO => "",
            _ => "debug: ",
        });
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            let _ = match field.name() {
                "message" => write!(line, "{value:?}"),
                name => write!(line, " {name}={value:?}"),
            };
        });
        // Text from users and devices must neither steer the terminal nor forge a second line.
        writeln!(writer, "{}", line.replace(char::is_control, "\u{fffd}"))
    }
}
