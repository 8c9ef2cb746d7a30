//! An open port, with the bytes that wait to be written to it.

use std::io;
use std::pin::Pin;
use std::task::Poll;

use tidelab_proto::host::agent::PortOptions;
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream, ReadBuf};
use tokio_serial::{SerialPort, SerialStream};

use crate::drivers::{Family, Kind};

/// With this many bytes unwritten, the device is taken to have stopped reading.
const BACKLOG: usize = 16 * 1024;

enum Stream {
    Serial(SerialStream),
    #[cfg_attr(not(target_os = "linux"), allow(dead_code))]
    Interface(DuplexStream),
}

/// An open serial port or network interface.
pub struct Connection {
    stream: Stream,
    baud: u32,
    unwritten: Vec<u8>,
}

impl Connection {
    /// Opens the port for a driver. The error is a message for the user.
    pub fn open(name: &str, kind: &Kind, options: &PortOptions) -> Result<Self, String> {
        let baud = if options.baud == 0 {
            kind.baud
        } else {
            options.baud
        };
        let stream = match kind.family {
            #[cfg(target_os = "linux")]
            Family::Wifi => Stream::Interface(super::interface::open(name)?),
            #[cfg(not(target_os = "linux"))]
            Family::Wifi => {
                return Err("the `wifi` driver needs Linux; put the node on an agent".into());
            }
            _ => Stream::Serial(super::open(name, baud).map_err(|error| error.to_string())?),
        };
        Ok(Self {
            stream,
            baud,
            unwritten: Vec::new(),
        })
    }

    /// Sets any new baud rate, and queues bytes for [`receive`](Self::receive) to write. The port
    /// stays open for a change of rate, since opening it reboots many boards.
    pub fn send(&mut self, baud: Option<u32>, bytes: Vec<u8>) -> io::Result<()> {
        if let (Some(baud), Stream::Serial(serial)) =
            (baud.filter(|baud| *baud != self.baud), &mut self.stream)
        {
            serial.set_baud_rate(baud)?;
            self.baud = baud;
        }
        self.unwritten.extend(bytes);
        if self.unwritten.len() > BACKLOG {
            Err(io::Error::other("it takes no more bytes"))
        } else {
            Ok(())
        }
    }

    /// Writes what waits until some bytes come. It may be cancelled at any time.
    pub async fn receive<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<&'a [u8]> {
        let count = match &mut self.stream {
            Stream::Serial(serial) => exchange(serial, &mut self.unwritten, buffer).await?,
            Stream::Interface(pipe) => exchange(pipe, &mut self.unwritten, buffer).await?,
        };
        if count == 0 {
            Err(io::Error::other("it was unplugged"))
        } else {
            Ok(&buffer[..count])
        }
    }
}

async fn exchange(
    stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    unwritten: &mut Vec<u8>,
    buffer: &mut [u8],
) -> io::Result<usize> {
    std::future::poll_fn(|context| {
        while !unwritten.is_empty()
            && let Poll::Ready(count @ 1..) =
                Pin::new(&mut *stream).poll_write(context, unwritten)?
        {
            unwritten.drain(..count);
        }
        let mut read = ReadBuf::new(buffer);
        Pin::new(&mut *stream)
            .poll_read(context, &mut read)
            .map_ok(|()| read.filled().len())
    })
    .await
}
