//! A simulated GPS receiver, which serves NMEA 0183 on a port of this machine.

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};

use chrono::DateTime;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

/// A simulated GPS receiver, which clients read over TCP.
pub struct Receiver {
    listener: TcpListener,
    pub address: SocketAddr,
    clients: Vec<TcpStream>,
}

/// An RMC sentence, with its line end.
pub fn sentence(time: UtcTime, position: Position) -> String {
    let angle = |degrees: f64, width: usize, sides: [char; 2]| {
        let millionths = (degrees.abs() * 60e6).round() as u64;
        let whole = millionths / 60_000_000;
        let minutes = (millionths % 60_000_000) as f64 / 1e6;
        format!(
            "{whole:0width$}{minutes:09.6},{}",
            sides[usize::from(degrees < 0.0)]
        )
    };
    let latitude = angle(position.latitude, 2, ['N', 'S']);
    let longitude = angle(position.longitude, 3, ['E', 'W']);
    let time = DateTime::from_timestamp_micros(time.0).unwrap_or_default();
    let body = format!(
        "GPRMC,{},A,{latitude},{longitude},,,{},,,S",
        time.format("%H%M%S%.3f"),
        time.format("%d%m%y")
    );
    format!(
        "${body}*{:02X}\r\n",
        body.bytes().fold(0, |check, byte| check ^ byte)
    )
}

impl Receiver {
    /// Listens on a free port of the loopback address.
    pub fn start() -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        listener.set_nonblocking(true)?;
        Ok(Self {
            address: listener.local_addr()?,
            listener,
            clients: Vec::new(),
        })
    }

    /// Sends a fix to all clients. One that does not read is dropped.
    pub fn report(&mut self, time: UtcTime, position: Position) {
        let new = self.listener.incoming().map_while(Result::ok);
        self.clients.extend(new.filter(|client| {
            client.set_nonblocking(true).is_ok() && client.set_nodelay(true).is_ok()
        }));
        self.clients.retain_mut(|client| {
            client
                .write_all(sentence(time, position).as_bytes())
                .is_ok()
        });
    }
}
