//! Announcement and the default address, between two network namespaces.

use std::process::Command;

use serde_json::Value;

use crate::common::{Folder, Process, assert_says, wait_until};
use crate::site::{agent_program, code};

/// A laptop and a pier, joined by one cable and to nothing else.
struct Network([String; 2]);

fn ip(arguments: &str) {
    assert!(Command::new("ip").args(arguments.split(' ')).status().unwrap().success(), "ip {arguments}");
}

impl Network {
    fn new() -> Self {
        let network = Self(["laptop", "pier"].map(|name| format!("tidelab-{name}-{}", std::process::id())));
        let [laptop, pier] = &network.0;
        network.0.iter().for_each(|name| ip(&format!("netns add {name}")));
        ip(&format!("-n {laptop} link add cable type veth peer name cable netns {pier}"));
        for (name, host) in network.0.iter().zip(1..) {
            ip(&format!("-n {name} address add 192.0.2.{host}/24 dev cable"));
            ["lo", "cable"].iter().for_each(|link| ip(&format!("-n {name} link set {link} up")));
        }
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
        command.arg(agent_program()).arg("--state").arg(folder.path(state)).args(arguments);
        let agent = Process::start(command, folder.path(&format!("{state}.log")));
        wait_until("the agent listens", || agent.said().contains("pairing code"));
        agent
    }

    fn tidelab(&self, host: usize, folder: &Folder, arguments: &str, status: i32) -> String {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.0[host], env!("CARGO_BIN_EXE_tidelab")]).args(arguments.split(' '));
        command.env("XDG_CONFIG_HOME", folder.path("config"));
        Process::start(command, folder.path("tidelab.log")).exits(status)
    }

    fn agents_seen(&self, host: usize, folder: &Folder) -> Vec<Value> {
        let listing: Value = serde_json::from_str(&self.tidelab(host, folder, "devices --json", 0)).unwrap();
        listing["agents"].as_array().unwrap().clone()
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        self.0.iter().for_each(|name| drop(Command::new("ip").args(["netns", "delete", name]).status()));
    }
}

#[test]
#[ignore = "needs root and iproute2, for network namespaces"]
fn an_agent_is_found_by_mdns_unless_it_listens_on_loopback() {
    let (network, folder) = (Network::new(), Folder::new());
    let quiet = network.agent(&folder, "quiet", &[]);
    assert_says(&quiet.said(), &["listening on 127.0.0.1:7471"]);
    let refused = network.tidelab(0, &folder, &format!("pair 192.0.2.2:7471 {}", code(&folder, "quiet")), 1);
    assert_says(&refused, &["nothing listens there", "--listen 0.0.0.0:7471"]);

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
    network.tidelab(0, &folder, &format!("pair pier-pi.local:7472 {}", code(&folder, "open")), 0);
    assert_eq!(network.agents_seen(0, &folder)[0]["version"], env!("CARGO_PKG_VERSION"));
}
