//! A field day in a real terminal: the real program, on emulated radios and an emulated GPS.

use std::process::Command;

use crate::common::{Folder, assert_says, number, rows, wait_until};

const PLAN: &str = r#"
region = "none"
site.tide = "none"
radio = { kind = "wifi", frequency = "2412 MHz", power = "10 dBm" }
nodes.quay = { position = [0, 10], height = "2 m" }
nodes.boat = { gps = "/dev/ttyUSB9", height = "1 m", mount = "floating" }
[[steps]]
name = "out"
prompt = "raise the mast to 3 m"
nodes.quay.height = "3 m"
mode = "ping"
from = "quay"
every = "200 ms"
route = { speed = "10 m/s", within = "3 m", waypoints = [{ position = [0, 10.0002] }, { position = [0, 10.0009] }] }
[[steps]]
name = "there"
until = "key"
mode = "ping"
from = "quay"
every = "200 ms"
"#;

/// A server of its own, which ends with this.
struct Tmux<'a>(&'a Folder);

impl Tmux<'_> {
    fn call(&self, arguments: &[&str]) -> String {
        let mut command = Command::new("tmux");
        command
            .args(["-u", "-f", "/dev/null", "-S"])
            .arg(self.0.path("tmux"))
            .args(arguments);
        String::from_utf8(
            command
                .current_dir(self.0.path(""))
                .output()
                .unwrap()
                .stdout,
        )
        .unwrap()
    }

    #[track_caller]
    fn shows(&self, text: &str) {
        wait_until(text, || self.call(&["capture-pane", "-p"]).contains(text));
    }

    fn press(&self, keys: &[&str]) {
        self.call(&[&["send-keys"], keys].concat());
    }
}

impl Drop for Tmux<'_> {
    fn drop(&mut self) {
        // A campaign outlives its terminal, so one that a failure has left is stopped first.
        self.press(&["C-c", "C-c", "C-c"]);
        std::thread::sleep(std::time::Duration::from_millis(300));
        self.call(&["kill-server"]);
    }
}

#[test]
#[ignore = "needs tmux"]
fn a_prompt_a_route_a_note_and_the_question_on_quitting() {
    let folder = Folder::with("plan.toml", PLAN);
    let _emulator = folder.start("emulate plan.toml -o rehearsal.toml", "emulate.log");
    wait_until("the rehearsal is written", || {
        folder.path("rehearsal.toml").exists()
    });
    let tmux = Tmux(&folder);
    let program = env!("CARGO_BIN_EXE_tidelab");
    let run = format!(
        "NO_COLOR=1 XDG_CONFIG_HOME=config '{program}' run rehearsal.toml -o run; echo status $?; sleep 60"
    );
    tmux.call(&["new-session", "-d", "-x", "80", "-y", "24", &run]);
    tmux.shows("raise the mast to 3 m. Press Enter");
    let styled = tmux.call(&["capture-pane", "-p", "-e"]);
    let codes = styled
        .split("\u{1b}[")
        .skip(1)
        .flat_map(|rest| rest.split('m').next().unwrap().split(';'));
    assert!(
        styled.contains("7m SIMULATED")
            && codes
                .into_iter()
                .all(|code| ["0", "1", "7", "39", "49"].contains(&code))
    );
    tmux.press(&["Enter", "3"]);
    tmux.shows("steer 090°T E");
    tmux.shows("measuring there. Press Enter to go on");
    tmux.press(&["n", "a seal", "Enter", "5"]);
    tmux.shows(" a seal  ");
    tmux.press(&["?"]);
    tmux.shows("Add a timed note");
    tmux.press(&["x", "q"]);
    tmux.shows("l leave the agents running");
    tmux.press(&["x", "n"]);
    tmux.call(&["set-buffer", "a ferry\nq yawl\n"]);
    tmux.call(&["paste-buffer", "-p"]);
    tmux.shows("a ferry q yawl▏");
    tmux.press(&["Enter"]);
    tmux.shows(" a ferry q yawl  ");
    // The dashboard goes on in the file that is written anew.
    std::fs::remove_file(folder.path("run")).unwrap();
    tmux.shows("was moved or deleted");
    tmux.press(&["Enter"]);
    tmux.shows("This is the last step");
    tmux.press(&["y"]);
    tmux.shows("FINISHED");
    tmux.press(&["q"]);
    tmux.shows("status 0");

    assert_says(
        &folder.ok("export run --table events"),
        &[
            "note,a seal",
            "note,a ferry q yawl",
            "key pressed: raise the mast",
            "at waypoint 2 of 2",
        ],
    );
    let packets = rows(&folder.ok("export run"));
    let first = &packets[0];
    let last = &packets[packets.len() - 1];
    assert!(
        number(first, "distance_m") < 26.0
            && (number(last, "distance_m") - 100.19).abs() < 0.1
            && last["step"] == "there"
    );
    assert!(last["tx_height_m"] == "3" || last["rx_height_m"] == "3");
    assert!((number(last, "rssi_dbm") - number(last, "predicted_dbm")).abs() <= 0.51);
}
