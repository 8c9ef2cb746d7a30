//! A Linux network interface behind a pipe, speaking lines as a modem would.
//!
//! Frames go out as UDP broadcasts after the sender's hardware address, so no peer needs naming.
//! `info` is answered with that address, the channel and the power; `send HEX` with `sent` or
//! `unsent`. `frame RSSI HEX` comes unasked. A dash stands for what is unknown.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use nix::net::if_::InterfaceFlags;
use socket2::{Domain, Socket, Type};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, DuplexStream};
use tokio::net::UdpSocket;

use super::iw;

const UDP_PORT: u16 = 7472;
const IW_TIMEOUT: Duration = Duration::from_millis(500);

type Hardware = [u8; 6];

/// Opens a network interface, and returns the driver's end of its pipe.
pub fn open(name: &str) -> Result<DuplexStream, String> {
    let hardware = hardware_address(name)?;
    let socket = bind(name)
        .map_err(|cause| format!("{name} takes no UDP socket on port {UDP_PORT}: {cause}"))?;
    let (ours, theirs) = tokio::io::duplex(64 * 1024);
    let name = name.to_owned();
    tokio::spawn(async move { bridge(&name, hardware, socket, theirs).await });
    Ok(ours)
}

/// Returns an interface's hardware address, if it can carry frames now.
fn hardware_address(name: &str) -> Result<Hardware, String> {
    let all: Vec<_> = nix::ifaddrs::getifaddrs()
        .into_iter()
        .flatten()
        .filter(|known| known.interface_name == name)
        .collect();
    let hardware = all
        .iter()
        .find_map(|known| known.address?.as_link_addr()?.addr());
    let hardware = hardware.ok_or(format!(
        "there is no network interface {name}. Set `port` to one that `iw dev` lists"
    ))?;
    let up = InterfaceFlags::IFF_UP | InterfaceFlags::IFF_RUNNING | InterfaceFlags::IFF_BROADCAST;
    let is_usable = all.iter().any(|known| {
        known.flags.contains(up)
            && known
                .address
                .is_some_and(|ip| ip.as_sockaddr_in().is_some())
    });
    if !is_usable {
        return Err(format!(
            "{name} is down, or has no IPv4 address. Join it to the same network as its peers"
        ));
    }
    Ok(hardware)
}

fn bind(name: &str) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    socket.bind_device(Some(name.as_bytes()))?;
    socket.set_broadcast(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, UDP_PORT)).into())?;
    UdpSocket::from_std(socket.into())
}

/// Returns what `iw` prints. That is empty if `iw` is missing, or knows nothing of the interface.
async fn ask_iw(name: &str, question: &[&str]) -> String {
    let mut command = tokio::process::Command::new("iw");
    let answer = tokio::time::timeout(
        IW_TIMEOUT,
        command
            .args(["dev", name])
            .args(question)
            .kill_on_drop(true)
            .output(),
    );
    answer
        .await
        .ok()
        .and_then(Result::ok)
        .map_or_else(String::new, |output| {
            String::from_utf8_lossy(&output.stdout).into()
        })
}

fn written(hardware: &Hardware) -> String {
    hardware.map(|byte| format!("{byte:02x}")).join(":")
}

fn or_dash(value: Option<f64>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

/// Joins the pipe to the socket. It ends, and so closes the pipe, when the interface goes away.
async fn bridge(
    name: &str,
    hardware: Hardware,
    socket: UdpSocket,
    pipe: DuplexStream,
) -> Option<()> {
    let (reader, mut writer) = tokio::io::split(pipe);
    let mut signals = iw::Signals::default();
    let mut datagram = [0; 300];
    let mut commands = BufReader::new(reader).lines();
    loop {
        let answer = tokio::select! {
            // Frames first: an answer to `info` vouches for all that came before it.
            biased;
            length = socket.recv(&mut datagram) => match datagram[..length.ok()?].split_first_chunk() {
                Some((sender, frame)) if *sender != hardware && !frame.is_empty() => {
                    let dump = ask_iw(name, &["station", "dump"]).await;
                    let signal = signals.take(&dump, &written(sender));
                    format!("frame {} {}", or_dash(signal), hex::encode(frame))
                }
                _ => continue,
            },
            command = commands.next_line() => match command.ok()??.trim() {
                "info" => {
                    hardware_address(name).ok()?;
                    let (megahertz, power) = iw::settings(&ask_iw(name, &["info"]).await);
                    format!("info {} {} {}", written(&hardware), or_dash(megahertz), or_dash(power))
                }
                command => {
                    let Some(Ok(frame)) = command.strip_prefix("send ").map(hex::decode) else {
                        continue;
                    };
                    let outgoing = [&hardware[..], &frame].concat();
                    let sent = socket.send_to(&outgoing, (Ipv4Addr::BROADCAST, UDP_PORT)).await;
                    (if sent.is_ok() { "sent" } else { "unsent" }).into()
                }
            },
        };
        writer
            .write_all(format!("{answer}\n").as_bytes())
            .await
            .ok()?;
    }
}
