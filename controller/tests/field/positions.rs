//! Positions from live receivers.

use std::io::Write;
use std::net::{TcpListener, UdpSocket};
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_sim::receiver::sentence;

use crate::common::{Process, Row, assert_says, number, rows, shared, wait_until};
use crate::site::{RUN, Site, stop};

fn with_gps(source: &str) -> Site {
    let site = Site::new("tidelab", [false, true]);
    site.edit_plan("[nodes.right]", &format!("[nodes.right]\ngps = {source:?}"));
    site
}

fn fixes(site: &Site) -> Vec<Row> {
    let output = site
        .folder
        .command("export run.tidelab --table positions")
        .output()
        .unwrap();
    rows(&String::from_utf8(output.stdout).unwrap())
}

/// The receiver lies 0.001° north of the left node, and its date is years off.
fn takes_fixes_until_they_stop(source: &str, mut send: impl FnMut(&[u8]) + Send + 'static) {
    let mut site = with_gps(source);
    let alive = Arc::new(());
    let run = site.folder.start(RUN, "run.log");
    let sending = Arc::downgrade(&alive);
    std::thread::spawn(move || {
        for tick in (0..).take_while(|_| sending.strong_count() > 0) {
            send(b"!AIVDM,1,1,,A,13aEOK?P00PD2wVMdLDRhgvL289?,0*26\r\n");
            send(
                sentence(
                    UtcTime(1_500_000_000_000_000 + tick * 200_000),
                    Position {
                        latitude: 38.646,
                        longitude: -9.101,
                    },
                )
                .trim()
                .as_bytes(),
            );
            std::thread::sleep(Duration::from_millis(200));
        }
    });
    wait_until("fixes come", || fixes(&site).len() > 3);
    site.rounds(5);
    drop(alive);
    site.rounds(10);
    site.recovers();
    stop(run);
    let distances: Vec<String> = rows(&site.folder.ok("export run.tidelab"))
        .into_iter()
        .map(|row| row["distance_m"].clone())
        .collect();
    assert!(
        distances.contains(&"111.009".into()) && distances[distances.len() - 1].is_empty(),
        "{distances:?}"
    );
    assert!(fixes(&site)[0]["receiver_time"].starts_with("2017-07-14"));
}

#[test]
fn over_udp() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = UdpSocket::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    takes_fixes_until_they_stop(&format!("udp://{address}"), move |bytes| {
        drop(socket.send_to(bytes, address))
    });
}

#[test]
fn over_a_serial_line() {
    let pair = nix::pty::openpty(None, None).unwrap();
    let port = nix::unistd::ttyname(&pair.slave).unwrap();
    let mut master = std::fs::File::from(pair.master);
    takes_fixes_until_they_stop(port.to_str().unwrap(), move |bytes| {
        drop(master.write_all(bytes))
    });
}

#[test]
fn a_receiver_that_cannot_be_reached_is_named_and_costs_no_packet() {
    let mut site = with_gps("/dev/no-such-receiver");
    let run = site.folder.start(RUN, "run.log");
    site.rounds(3);
    site.recovers();
    assert_says(&stop(run), &["right: GPS:", "/dev/no-such-receiver"]);
    site.assert_true("run.tidelab");
}

#[test]
#[ignore = "needs gpsd with gpsfake, and ../shared"]
fn from_a_real_gpsd() {
    let port = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port();
    let site = with_gps(&format!("gpsd://127.0.0.1:{port}"));
    let mut command = Command::new("gpsfake");
    command.args([
        "-q",
        "-n",
        "-c",
        "0.02",
        "-P",
        &port.to_string(),
        &shared("data/gps/multi-constellation.nmea"),
    ]);
    command.env("TMPDIR", site.folder.path(""));
    let fake = Process::start(command, site.folder.path("gpsfake.log"));
    let run = site.folder.start(RUN, "run.log");
    wait_until("fixes come", || fixes(&site).len() > 8);
    stop(run);
    fake.signal(nix::sys::signal::Signal::SIGINT);
    let mut fake = fake;
    wait_until("gpsfake has ended its gpsd", || {
        fake.child.try_wait().unwrap().is_some()
    });
    let reports =
        std::fs::read_to_string(shared("data/gps/multi-constellation.gpsd.jsonl")).unwrap();
    for fix in fixes(&site)
        .iter()
        .filter(|fix| !fix["receiver_time"].is_empty())
    {
        let place = format!(
            "\"lat\":{:.9},\"lon\":{:.9}",
            number(fix, "latitude"),
            number(fix, "longitude")
        );
        assert!(
            reports
                .lines()
                .any(|line| line.contains(&fix["receiver_time"][..19]) && line.contains(&place)),
            "{fix:?}"
        );
    }
    let packets = rows(&site.folder.ok("export run.tidelab"));
    assert!(
        packets
            .iter()
            .any(|row| row["latitude"].starts_with("-45.877"))
    );
}
