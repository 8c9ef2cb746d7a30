//! Who may use an agent, and for what.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use tidelab::campaign::link::{Link, Pairing, ask, briefly};
use tidelab_agent::server::limits;
use tidelab_proto::host::agent::{ClockRequest, StartRequest};

use crate::common::{Folder, Process, assert_says, wait_until};
use crate::site::{RUN, Site, agent_program, code, start_agent, stop};

fn lone_agent() -> (Folder, Process, String) {
    let folder = Folder::new();
    let (agent, port) = start_agent(Command::new(agent_program()), &folder, "state");
    (folder, agent, format!("127.0.0.1:{port}"))
}

#[test]
fn no_secret_a_wrong_secret_and_a_changed_certificate_are_each_refused() {
    let mut site = Site::new("tidelab", [true, false]);
    let address = site.address(0);
    fs::remove_dir_all(site.folder.path("config")).unwrap();
    assert_says(
        &site.folder.fails(RUN),
        &["is not paired", &format!("tidelab pair {address} CODE")],
    );
    for wrong in [code(&site.folder, "another"), "1234".into()] {
        assert_says(
            &site.folder.fails(&format!("pair {address} {wrong}")),
            &["the code is wrong"],
        );
    }
    assert!(!site.folder.path("config").exists());

    site.pair(0);
    fs::remove_file(site.folder.path("left/secret")).unwrap();
    site.start(0);
    assert_says(
        &site.folder.fails(RUN),
        &["agent left-pi", "the secret is wrong", "tidelab pair"],
    );

    site.pair(0);
    fs::remove_file(site.folder.path("left/certificate.pem")).unwrap();
    site.start(0);
    assert_says(
        &site.folder.fails(RUN),
        &["agent left-pi", "certificate has changed", "tidelab pair"],
    );
    assert!(
        !site
            .folder
            .files()
            .iter()
            .any(|name| name.starts_with("run."))
    );

    site.pair(0);
    assert_eq!(
        site.folder.json(&format!("devices --agent {address}"))["agents"][0]["paired"],
        true
    );
}

#[test]
fn secrets_are_private_and_stay_out_of_recordings_and_logs() {
    let mut site = Site::new("tidelab", [true, false]);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(2);
    stop(run);
    let pairing = format!(
        "config/tidelab/agents/{}.json",
        site.address(0).replace(':', "_")
    );
    for (name, mode) in [
        ("left", 0o700),
        ("left/secret", 0o600),
        ("left/key.pem", 0o600),
        (&pairing, 0o600),
    ] {
        assert_eq!(
            fs::metadata(site.folder.path(name))
                .unwrap()
                .permissions()
                .mode()
                & 0o777,
            mode,
            "{name}"
        );
    }
    let code = code(&site.folder, "left");
    assert_says(&site.folder.read(&pairing), &[&code]);
    for name in ["run.tidelab", "run.log", "left.log"] {
        assert!(
            !String::from_utf8_lossy(&fs::read(site.folder.path(name)).unwrap())
                .contains(&code[..14]),
            "{name}"
        );
    }
}

#[test]
fn a_second_campaign_is_told_who_holds_the_radio_and_can_free_it() {
    let mut site = Site::new("tidelab", [true; 2]);
    let mut command = site.folder.command(RUN);
    command.env("USER", "first-user");
    let run = Process::start(command, site.folder.path("run.log"));
    site.rounds(4);
    drop(run);
    let second = "run plan.toml -o second.tidelab";
    assert_says(
        &site.folder.fails(second),
        &["left.port is held by the campaign \"bench\" of first-user on "],
    );
    assert_says(
        &site
            .folder
            .ok(&format!("devices --agent {}", site.address(0))),
        &["running", "left: listening"],
    );
    for station in 0..2 {
        site.folder
            .ok(&format!("stop {} bench", site.address(station)));
    }
    site.folder.ok("resume run.tidelab");
    assert_eq!(site.assert_true("run.tidelab"), 0);
    site.edit_plan("count = 2000", "count = 1");
    site.folder.ok(second);
}

#[test]
fn an_agent_opens_nothing_but_serial_ports() {
    let site = Site::new("tidelab", [true, false]);
    let port = site.folder.path("left.port");
    site.folder.write("notes", "untouched");
    assert!(
        Command::new("mkfifo")
            .arg(site.folder.path("pipe"))
            .status()
            .unwrap()
            .success()
    );
    for target in [
        site.folder.path("notes"),
        site.folder.path("pipe"),
        site.folder.path("left"),
        "/dev/null".into(),
    ] {
        fs::remove_file(&port).unwrap();
        std::os::unix::fs::symlink(target, &port).unwrap();
        assert_says(&site.folder.fails(RUN), &["left.port is not a serial port"]);
    }
    assert_eq!(site.folder.read("notes"), "untouched");
}

#[test]
fn idle_and_plain_connections_get_nothing_and_keep_nobody_out() {
    let (folder, _agent, address) = lone_agent();
    let mut plain = TcpStream::connect(&address).unwrap();
    let mut answer = Vec::new();
    plain
        .write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0")
        .unwrap();
    let _ = plain.read_to_end(&mut answer);
    assert!(answer.len() <= 7, "a TLS alert at most: {answer:?}");

    let idle: Vec<TcpStream> = (0..2 * limits::CONNECTIONS)
        .map(|_| TcpStream::connect(&address).unwrap())
        .collect();
    folder.ok(&format!("pair {address} {}", code(&folder, "state")));
    for mut stream in idle {
        stream.set_nonblocking(true).unwrap();
        wait_until("the agent hangs up", || {
            matches!(stream.read(&mut [0]), Ok(0))
        });
    }
}

#[test]
fn oversized_and_too_frequent_calls_are_refused_and_the_agent_lives() {
    let (folder, _agent, address) = lone_agent();
    let talk = async {
        let pairing: Pairing = Link::pair(
            &address.parse().unwrap(),
            code(&folder, "state").parse().unwrap(),
        )
        .await?;
        let link = Link::remote(pairing.clone());
        let huge = StartRequest {
            setup: vec![0; limits::REQUEST_BYTES + 1],
            ..StartRequest::default()
        };
        assert_eq!(
            link.control().start(huge).await.unwrap_err().code(),
            tonic::Code::OutOfRange
        );

        let began = std::time::Instant::now();
        let mut answered = 0;
        for _ in 0..10 * limits::CALLS_A_SECOND {
            match link.control().clock(ClockRequest {}).await {
                Ok(_) => answered += 1,
                Err(status) => assert_eq!(status.code(), tonic::Code::ResourceExhausted),
            }
        }
        assert!(
            f64::from(answered)
                <= f64::from(limits::CALLS_A_SECOND) * (1.0 + began.elapsed().as_secs_f64())
        );
        Ok(ask(Link::remote(pairing).control().clock(ClockRequest {}))
            .await
            .is_ok())
    };
    assert!(briefly(talk).unwrap());
}

#[test]
#[ignore = "needs Python with grpcio and grpcio-tools"]
fn a_python_client_reads_the_status_with_the_secret_and_not_without() {
    let (folder, _agent, address) = lone_agent();
    let root = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
    let python = || {
        let mut command = Command::new("python3");
        command.current_dir(folder.path(".")).env("PYTHONPATH", ".");
        command
    };
    let protoc = [
        "-m",
        "grpc_tools.protoc",
        "--python_out=.",
        "--grpc_python_out=.",
        "agent.proto",
        "link.proto",
    ];
    assert!(
        python()
            .args(protoc)
            .arg(format!("-I{root}/proto/proto"))
            .status()
            .unwrap()
            .success()
    );
    let status = |code: &str, exit| {
        let mut command = python();
        command
            .args([
                &format!("{root}/agent/examples/status.py"),
                &address,
                "state/certificate.pem",
            ])
            .env("TIDELAB_CODE", code);
        Process::start(command, folder.path("python.log")).exits(exit)
    };
    assert_says(
        &status(&code(&folder, "state"), 0),
        &[
            &format!("\"version\": \"{}\"", env!("CARGO_PKG_VERSION")),
            "monotonicUs",
        ],
    );
    assert_says(
        &status("", 1),
        &["UNAUTHENTICATED", "carries no secret", "tidelab pair"],
    );
    assert_says(
        &status(&code(&folder, "another"), 1),
        &["UNAUTHENTICATED", "the secret is wrong"],
    );
}
