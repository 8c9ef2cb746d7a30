//! What `tidelab-agent` writes to its journal.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::time::Instant;

use nix::sys::signal::Signal;

use crate::common::{Folder, Process, assert_says, wait_until};
use crate::site::{RUN, Site, agent_program, code, start_agent, stop};

const STARTED: &str = "has started";
const REFUSED: &str = "warning: refused the client 127.0.0.1:";

/// The journal of the left node's agent.
fn journal(site: &Site) -> String {
    site.agents[0].as_ref().unwrap().said()
}

#[track_caller]
fn wait_for_line(site: &Site, text: &str) {
    wait_until(&format!("the journal says {text:?}"), || {
        journal(site).contains(text)
    });
}

/// Connects without TLS, waits until the agent hangs up, and returns the client's address.
fn connect_without_tls(port: u16) -> SocketAddr {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let address = stream.local_addr().unwrap();
    stream.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    let _ = stream.read_to_end(&mut Vec::new());
    address
}

#[test]
fn a_campaigns_start_and_end_and_an_unplugged_radio_are_logged() {
    let mut site = Site::new("tidelab", [true, false]);
    let mut command = site.folder.command(RUN);
    command.env("USER", "first\x1b[31m\nuser");
    let run = Process::start(command, site.folder.path("run.log"));
    site.recovers();
    wait_for_line(&site, STARTED);
    site.unplug(0);
    wait_for_line(&site, "warning: the radio of node left is down: ");
    site.plug_in(0);
    wait_for_line(&site, "the radio of node left works again");
    let said = stop(run);
    wait_for_line(&site, "has ended early, on request");

    let journal = journal(&site);
    assert_says(
        &journal,
        &["the campaign \"bench\" of first\u{fffd}[31m\u{fffd}user on "],
    );
    assert_eq!(journal.matches(STARTED).count(), 1, "{journal}");
    assert!(!journal.contains('\x1b'), "{journal:?}");
    // The right node is on the agent inside the controller, which keeps no journal.
    assert!(!said.contains("has ended early, on request"), "{said}");
}

#[test]
fn a_campaign_that_runs_to_its_end_is_logged() {
    let site = Site::new("tidelab", [true, false]);
    site.edit_plan("count = 2000", "count = 1");
    site.folder.ok(RUN);
    wait_for_line(&site, "has ended\n");
}

#[test]
fn a_wrong_secret_is_logged_and_not_quoted() {
    let mut site = Site::new("tidelab", [true, false]);
    let old_code = code(&site.folder, "left");
    fs::remove_file(site.folder.path("left/secret")).unwrap();
    site.start(0);
    site.folder.fails(RUN);
    wait_for_line(&site, ": its secret is wrong");

    let journal = journal(&site);
    assert_says(&journal, &[REFUSED]);
    for code in [old_code, code(&site.folder, "left")] {
        assert!(!journal.contains(&code[..14]), "{journal}");
    }
}

#[test]
fn pairing_with_a_wrong_code_is_logged() {
    let folder = Folder::new();
    let (agent, port) = start_agent(Command::new(agent_program()), &folder, "state");
    folder.fails(&format!(
        "pair 127.0.0.1:{port} {}",
        code(&folder, "another")
    ));
    wait_until("it is logged", || agent.said().contains(REFUSED));
}

#[test]
fn failed_handshakes_are_logged_at_a_limited_rate() {
    let folder = Folder::new();
    let (agent, port) = start_agent(Command::new(agent_program()), &folder, "state");
    let began = Instant::now();
    let first = connect_without_tls(port);
    for _ in 0..40 {
        connect_without_tls(port);
    }
    agent.signal(Signal::SIGTERM);
    let journal = agent.exits(0);

    assert_says(
        &journal,
        &[&format!(
            "refused the client {first}: the TLS handshake failed"
        )],
    );
    let most = 10 + began.elapsed().as_secs() as usize / 60;
    assert!(
        (10..=most).contains(&journal.matches(REFUSED).count()),
        "{journal}"
    );
}

#[test]
fn the_variable_sets_the_level() {
    let folder = Folder::new();
    let journal_at = |level: &str| {
        let mut command = Command::new(agent_program());
        command
            .env("TIDELAB_LOG", level)
            .args(["--listen", "127.0.0.1:no-port", "--state"])
            .arg(folder.path("state"));
        Process::start(command, folder.path("agent.log")).exits(1)
    };
    let warning = "warning: TIDELAB_LOG is \"loud\"";
    assert_says(&journal_at("loud"), &[warning, "error: cannot listen on"]);

    let exposed = std::os::unix::fs::PermissionsExt::from_mode(0o644);
    fs::set_permissions(folder.path("state/secret"), exposed).unwrap();
    assert_says(&journal_at("warn"), &["warning: ", "error: "]);
    assert!(journal_at("error").starts_with("error: "));
}

#[test]
fn a_closed_journal_causes_no_panic() {
    let folder = Folder::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    // The agent logs a warning about the level, and must still print the code.
    let output = Command::new(agent_program())
        .env("TIDELAB_LOG", "loud")
        .args(["code", "--state"])
        .arg(folder.path("state"))
        .stderr(writer)
        .output()
        .unwrap();
    assert!(output.status.success());
    assert_eq!(
        String::from_utf8_lossy(&output.stdout).trim(),
        code(&folder, "state")
    );
}

#[test]
#[ignore = "needs root, to mount a small disk"]
fn a_disk_alarm_is_logged() {
    /// Unmounts a disk when it is dropped.
    struct Mounted(std::path::PathBuf);

    impl Drop for Mounted {
        fn drop(&mut self) {
            let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
        }
    }

    let mut site = Site::new("tidelab", [true, false]);
    site.kill(0);
    let disk = Mounted(site.folder.path("left"));
    let mount = Command::new("mount")
        .args(["-t", "tmpfs", "-o", "size=8m", "small"])
        .arg(&disk.0)
        .status();
    assert!(mount.unwrap().success());
    site.start(0);
    site.pair(0);
    let run = site.folder.start(RUN, "run.log");
    site.recovers();
    wait_for_line(&site, "warning: the agent's disk has under 100 MB left");
    stop(run);
}
