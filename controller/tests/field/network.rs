//! Announcement, the default address and the `wifi` driver, between two network namespaces.

use std::process::Command;

use serde_json::Value;

use crate::common::{BENCH, Folder, Process, assert_says, edited, rows, wait_until};
use crate::site::{agent_program, code};

/// A laptop and a pier, joined by one cable and to nothing else.
struct Network([String; 2]);

fn ip(arguments: &str) {
    assert!(
        Command::new("ip")
            .args(arguments.split(' '))
            .status()
            .unwrap()
            .success(),
        "ip {arguments}"
    );
}

/// With the folder first, for a stand-in of `iw`.
fn path(folder: &Folder) -> String {
    format!(
        "{}:{}",
        folder.path(".").display(),
        std::env::var("PATH").unwrap()
    )
}

impl Network {
    fn new(test: &str) -> Self {
        let network = Self(
            ["laptop", "pier"].map(|name| format!("tidelab-{test}-{name}-{}", std::process::id())),
        );
        let [laptop, pier] = &network.0;
        network
            .0
            .iter()
            .for_each(|name| ip(&format!("netns add {name}")));
        ip(&format!(
            "-n {laptop} link add cable type veth peer name cable netns {pier}"
        ));
        for (name, host) in network.0.iter().zip(1..) {
            ip(&format!(
                "-n {name} link set cable address 02:00:00:00:00:0{host}"
            ));
            ip(&format!(
                "-n {name} address add 192.0.2.{host}/24 dev cable"
            ));
            ["lo", "cable"]
                .iter()
                .for_each(|link| ip(&format!("-n {name} link set {link} up")));
        }
        let is_up = |name| {
            Command::new("ip")
                .args(["-n", name, "link", "show", "cable"])
                .output()
                .unwrap()
                .stdout
        };
        wait_until("the cable is up", || {
            [laptop, pier]
                .iter()
                .all(|name| String::from_utf8_lossy(&is_up(*name)).contains("state UP"))
        });
        network
    }

    fn agent(&self, folder: &Folder, state: &str, arguments: &[&str]) -> Process {
        let mut command = Command::new("ip");
        command.args([
            "netns",
            "exec",
            &self.0[1],
            "unshare",
            "--uts",
            "sh",
            "-c",
            "hostname pier-pi && exec \"$@\"",
            "-",
        ]);
        command
            .env("PATH", path(folder))
            .arg(agent_program())
            .arg("--state")
            .arg(folder.path(state))
            .args(arguments);
        let agent = Process::start(command, folder.path(&format!("{state}.log")));
        wait_until("the agent listens", || {
            agent.said().contains("pairing code")
        });
        agent
    }

    fn tidelab(&self, host: usize, folder: &Folder, arguments: &str, status: i32) -> String {
        let mut command = Command::new("ip");
        command
            .args([
                "netns",
                "exec",
                &self.0[host],
                env!("CARGO_BIN_EXE_tidelab"),
            ])
            .args(arguments.split(' '));
        command
            .env("XDG_CONFIG_HOME", folder.path("config"))
            .env("PATH", path(folder))
            .current_dir(folder.path("."));
        Process::start(command, folder.path("tidelab.log")).exits(status)
    }

    fn agents_seen(&self, host: usize, folder: &Folder) -> Vec<Value> {
        let listing: Value =
            serde_json::from_str(&self.tidelab(host, folder, "devices --json", 0)).unwrap();
        listing["agents"].as_array().unwrap().clone()
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        self.0
            .iter()
            .for_each(|name| drop(Command::new("ip").args(["netns", "delete", name]).status()));
    }
}

#[test]
#[ignore = "needs root and iproute2, for network namespaces"]
fn an_agent_is_found_by_mdns_unless_it_listens_on_loopback() {
    let network = Network::new("mdns");
    let folder = Folder::new();
    let quiet = network.agent(&folder, "quiet", &[]);
    assert_says(&quiet.said(), &["listening on 127.0.0.1:7471"]);
    let refused = network.tidelab(
        0,
        &folder,
        &format!("pair 192.0.2.2:7471 {}", code(&folder, "quiet")),
        1,
    );
    assert_says(
        &refused,
        &["nothing listens there", "--listen 0.0.0.0:7471"],
    );

    let _open = network.agent(&folder, "open", &["--listen", "0.0.0.0:7472"]);
    for host in 0..2 {
        let mut seen = Vec::new();
        wait_until("it is announced", || {
            seen = network.agents_seen(host, &folder);
            !seen.is_empty()
        });
        assert_eq!(
            (seen.len(), &seen[0]["agent"], &seen[0]["paired"]),
            (1, &"pier-pi.local:7472".into(), &false.into())
        );
        assert!(host == 1 || seen[0]["addresses"][0] == "192.0.2.2");
    }
    // This network has no DNS, so only mDNS knows the name.
    network.tidelab(
        0,
        &folder,
        &format!("pair pier-pi.local:7472 {}", code(&folder, "open")),
        0,
    );
    assert_eq!(
        network.agents_seen(0, &folder)[0]["version"],
        env!("CARGO_PKG_VERSION")
    );
}

/// The namespaces have a cable and no WiFi. Station 1 is always fresh, and station 2 always stale.
const IW: &str = r#"#!/bin/sh
[ "$3" = info ] && printf '\tchannel 1 (2412 MHz), width: 20 MHz\n\ttxpower 14.00 dBm\n' && exit
printf 'Station 02:00:00:00:00:01 (on cable)\n\tinactive time:\t0 ms\n\trx packets:\t%s\n\tsignal:  \t-61 [-61] dBm\n' $$
printf 'Station 02:00:00:00:00:02 (on cable)\n\tinactive time:\t9000 ms\n\trx packets:\t5\n\tsignal:  \t-47 dBm\n'
"#;

#[test]
#[ignore = "needs root and iproute2, for network namespaces"]
fn wifi_pings_between_two_interfaces() {
    let network = Network::new("wifi");
    let folder = Folder::with("iw", IW);
    std::fs::set_permissions(
        folder.path("iw"),
        std::os::unix::fs::PermissionsExt::from_mode(0o755),
    )
    .unwrap();
    let _agent = network.agent(&folder, "state", &["--listen", "192.0.2.2:7471"]);
    network.tidelab(
        0,
        &folder,
        &format!("pair 192.0.2.2 {}", code(&folder, "state")),
        0,
    );
    let lora = "\"lora\" # lora | wifi | ieee802154\nfrequency = \"869.525 MHz\"\nbandwidth = \"125 kHz\"\nspreading_factor = 7\ncoding_rate = \"4/5\"";
    let plan = edited(
        BENCH,
        &[
            (lora, "\"wifi\"\nfrequency = \"2412 MHz\""),
            ("rnode", "wifi"),
            ("/dev/ttyUSB0", "cable"),
            ("/dev/ttyUSB1\"", "cable\"\nagent = \"pier\""),
            ("[radio]", "[agents]\npier = \"192.0.2.2\"\n[radio]"),
            ("2 s", "200 ms"),
        ],
    );
    for (edit, refusal) in [
        (("2412", "2437"), "holds frequency 2412 MHz, not 2437"),
        (("cable", "wlan9"), "no network interface wlan9"),
    ] {
        folder.write("wrong.toml", edited(&plan, &[edit]));
        assert_says(
            &network.tidelab(0, &folder, "run wrong.toml", 1),
            &[refusal],
        );
    }
    folder.write("plan.toml", plan);
    network.tidelab(0, &folder, "run plan.toml -o run.tidelab", 0);
    let packets = rows(&folder.ok("export run.tidelab"));
    assert_eq!(packets.len(), 40);
    for row in packets {
        assert_eq!(
            (&row["received"][..], &row["rssi_dbm"][..]),
            ("true", if row["tx"] == "left" { "-61" } else { "" })
        );
    }
}
