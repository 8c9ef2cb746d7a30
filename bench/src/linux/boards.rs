//! Stand-ins for boards on pseudo-terminals. They take any config, and report whatever packets they
//! are told to.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::path::PathBuf;
use std::time::Instant;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::pty::{Winsize, openpty};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use tidelab_models::time::micros;
use tidelab_proto::framing::{Deframer, frame};
use tidelab_proto::link::{
    Configured, Event, Hello, HostBody, HostMessage, NodeBody, NodeMessage, PROTOCOL, Packet,
    PacketKind, Reception, Signal, Status, What,
};

use super::Outcome;

pub struct Terminal {
    pub master: File,
    pub slave: OwnedFd,
    pub path: PathBuf,
}

pub struct Board {
    pub terminal: Terminal,
    /// Each even one pings the next.
    address: u32,
    deframer: Deframer,
    booted: Instant,
    is_configured: bool,
    next_event: u32,
}

impl Terminal {
    pub fn open() -> Outcome<Self> {
        let pair = openpty(
            &Winsize {
                ws_row: 48,
                ws_col: 160,
                ws_xpixel: 0,
                ws_ypixel: 0,
            },
            None,
        )?;
        for end in [&pair.master, &pair.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
        }
        let mut settings = tcgetattr(&pair.slave)?;
        cfmakeraw(&mut settings);
        tcsetattr(&pair.slave, SetArg::TCSANOW, &settings)?;
        Ok(Self {
            master: pair.master.into(),
            path: nix::unistd::ttyname(&pair.slave)?,
            slave: pair.slave,
        })
    }

    /// What has been written to it, if anything is within so many milliseconds.
    pub fn read(&mut self, wait: u8) -> Outcome<Vec<u8>> {
        if poll(
            &mut [PollFd::new(self.master.as_fd(), PollFlags::POLLIN)],
            PollTimeout::from(wait),
        )? == 0
        {
            return Ok(Vec::new());
        }
        let mut bytes = [0; 4096];
        Ok(self
            .master
            .read(&mut bytes)
            .map(|count| bytes[..count].to_vec())?)
    }
}

impl Board {
    pub fn new(address: u32) -> Outcome<Self> {
        let terminal = Terminal::open()?;
        let deframer = Deframer::new();
        let booted = Instant::now();
        Ok(Self {
            terminal,
            address,
            deframer,
            booted,
            is_configured: false,
            next_event: 0,
        })
    }

    /// Answers what its agent has asked.
    pub fn serve(&mut self) -> Outcome {
        for byte in self.terminal.read(0)? {
            let Some(Ok(HostMessage {
                request,
                body: Some(body),
            })) = self.deframer.push(byte)
            else {
                continue;
            };
            self.is_configured |= matches!(body, HostBody::Configure(_));
            let time_us = micros(self.booted.elapsed());
            let next_event = self.next_event;
            let status = Status {
                time_us,
                next_event,
                configured: self.is_configured,
                ..Status::default()
            };
            let hello = Hello {
                protocol: PROTOCOL,
                serial: self.address.into(),
                simulated: true,
                ..Hello::default()
            };
            let body = match body {
                HostBody::Identify(_) => NodeBody::Hello(hello),
                HostBody::Configure(config) => NodeBody::Configured(Configured {
                    config: Some(config),
                    status: Some(status),
                    ..Configured::default()
                }),
                _ => NodeBody::Status(status),
            };
            self.terminal.master.write_all(&frame(&NodeMessage {
                request,
                body: Some(body),
            }))?;
        }
        Ok(())
    }

    /// Its two events in each of these rounds of a ping. It waits while its agent does not read.
    pub fn report(&mut self, rounds: std::ops::Range<u32>) -> Outcome {
        let own = self.address;
        let other = self.address ^ 1;
        let asks = self.address.is_multiple_of(2);
        let mut bytes = Vec::new();
        for seq in rounds {
            let packet = |kind, source, destination| Packet {
                kind,
                source,
                destination,
                seq,
                size: 24,
            };
            let signal = Some(Signal {
                rssi_dbm: Some(rssi(seq)),
                snr_db: Some((seq % 40) as f32 / 4.0),
            });
            let heard = |packet, echo| {
                What::Received(Reception {
                    packet: Some(packet),
                    signal,
                    echo,
                })
            };
            let events = match asks {
                true => [
                    What::Sent(packet(PacketKind::Request, own, other)),
                    heard(packet(PacketKind::Reply, other, own), signal),
                ],
                false => [
                    heard(packet(PacketKind::Request, other, own), None),
                    What::Sent(packet(PacketKind::Reply, own, other)),
                ],
            };
            for what in events {
                let event = Event {
                    number: self.next_event,
                    time_us: micros(self.booted.elapsed()),
                    what: Some(what),
                };
                bytes.extend_from_slice(&frame(&NodeMessage {
                    request: 0,
                    body: Some(NodeBody::Event(event)),
                }));
                self.next_event += 1;
            }
        }
        Ok(self.terminal.master.write_all(&bytes)?)
    }
}

/// Of both packets of a round.
pub fn rssi(seq: u32) -> f32 {
    -70.0 - (seq % 37) as f32
}
