//! Keeps one receiver open for all who listen to it, and opens it again whenever it fails.

use std::io;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio::sync::broadcast;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::Source;
use super::nmea::{Decoder, Line, Reading};
use crate::port;

const BAUDS: [u32; 5] = [9600, 4800, 38_400, 115_200, 57_600];
/// A receiver sends each second, with a fix or without, so this long a silence is a fault.
const SILENCE: Duration = Duration::from_secs(3);
/// Over a network there is no rate to try, and gpsd takes a while to find its receiver.
const NETWORK_SILENCE: Duration = Duration::from_secs(10);
const LONGEST_LINE: usize = 4096;

/// The receivers that are open. They are shared, since one serial port may give both the time and a
/// node's position.
static OPEN: Mutex<Vec<Weak<Reader>>> = Mutex::new(Vec::new());

#[derive(Debug, Clone)]
pub enum FeedEvent {
    Reading(Reading),
    Trouble(String),
}

struct Reader {
    source: Source,
    events: broadcast::Sender<FeedEvent>,
    task: AbortHandle,
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// One listener's subscription to a receiver.
pub struct Feed {
    events: broadcast::Receiver<FeedEvent>,
    _reader: Arc<Reader>,
}

impl Feed {
    pub fn join(source: Source) -> Self {
        let mut open = OPEN.lock().unwrap_or_else(PoisonError::into_inner);
        open.retain(|reader| reader.strong_count() > 0);
        let known = open
            .iter()
            .filter_map(Weak::upgrade)
            .find(|known| known.source == source && !known.task.is_finished());
        if let Some(reader) = known {
            return Self {
                events: reader.events.subscribe(),
                _reader: reader,
            };
        }
        let (sender, events) = broadcast::channel(1024);
        let task = tokio::spawn(read(source.clone(), sender.clone())).abort_handle();
        let reader = Arc::new(Reader {
            source,
            events: sender,
            task,
        });
        open.push(Arc::downgrade(&reader));
        Self {
            events,
            _reader: reader,
        }
    }

    pub async fn next(&mut self) -> FeedEvent {
        loop {
            // The reader keeps the sender, so an error only means that some events were missed.
            if let Ok(event) = self.events.recv().await {
                return event;
            }
        }
    }
}

enum Connection {
    Stream(Box<dyn AsyncRead + Unpin + Send>),
    Datagrams(UdpSocket),
}

async fn read(source: Source, events: broadcast::Sender<FeedEvent>) {
    let silence = if matches!(source, Source::Serial(_)) {
        SILENCE
    } else {
        NETWORK_SILENCE
    };
    for baud in BAUDS.into_iter().cycle() {
        let trouble = match open(&source, baud).await {
            Ok(connection) => {
                listen(connection, silence, &events).await;
                "it sends no RMC, GGA or GLL sentences; check its cable and its settings".into()
            }
            Err(cause) => cause,
        };
        let _ = events.send(FeedEvent::Trouble(trouble));
        sleep(Duration::from_millis(500)).await;
    }
}

async fn open(source: &Source, baud: u32) -> Result<Connection, String> {
    let (address, greeting) = match source {
        Source::Serial(name) => {
            return Ok(Connection::Stream(Box::new(
                port::open(name, baud).map_err(|error| error.to_string())?,
            )));
        }
        Source::Udp(address) => {
            let socket = UdpSocket::bind(address).await.map(Connection::Datagrams);
            return socket.map_err(|cause| {
                format!("{address} cannot be listened on: {cause}; close what holds it")
            });
        }
        Source::Tcp(address) => (address, ""),
        Source::Gpsd(address) => (address, "?WATCH={\"enable\":true,\"nmea\":true}\n"),
    };
    let connected = async {
        let mut stream = timeout(SILENCE, TcpStream::connect(address)).await??;
        stream.write_all(greeting.as_bytes()).await.map(|()| stream)
    };
    let stream = connected
        .await
        .map_err(|cause| format!("{address} cannot be reached: {cause}; check that it runs"))?;
    Ok(Connection::Stream(Box::new(stream)))
}

impl Connection {
    async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Stream(stream) => stream.read(buffer).await,
            Self::Datagrams(socket) => socket.recv(buffer).await.map(|count| count.max(1)),
        }
    }
}

/// Passes on the receiver's fixes, and returns when no more NMEA comes.
async fn listen(
    mut connection: Connection,
    silence: Duration,
    events: &broadcast::Sender<FeedEvent>,
) {
    let mut decoder = Decoder::default();
    let mut line = Vec::new();
    let mut buffer = vec![0; 65_536];
    let mut heard = Instant::now();
    let mut fixed = Instant::now();
    while let Ok(Ok(count @ 1..)) =
        timeout_at(heard + silence, connection.receive(&mut buffer)).await
    {
        for &byte in &buffer[..count] {
            line.push(byte);
            // A sentence ends with its check, since a datagram may have no line end.
            if byte != b'\n' && !matches!(line[..], [.., b'*', _, _]) && line.len() < LONGEST_LINE {
                continue;
            }
            match decoder.read(&std::mem::take(&mut line)) {
                Line::Fix(reading) => {
                    heard = Instant::now();
                    fixed = Instant::now();
                    let _ = events.send(FeedEvent::Reading(reading));
                }
                Line::NoFix => {
                    heard = Instant::now();
                    // On a boat's network, another talker may have one.
                    if fixed.elapsed() > SILENCE {
                        let _ = events.send(FeedEvent::Trouble(
                            "it has no fix; give its antenna a view of the sky".into(),
                        ));
                    }
                }
                Line::Damaged | Line::Other => {}
            }
        }
    }
}
