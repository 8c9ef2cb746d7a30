//! `tidelab flash`: all that must be refused. The flashers here are shell commands that leave a
//! trace.

use std::fs;
use std::process::Command;

use tidelab::campaign::link::{Link, briefly};
use tidelab_agent::flash::sha256;
use tidelab_proto::host::agent::FlashRequest;

use crate::common::{Folder, Process, assert_says, wait_until};
use crate::images::made_up;
use crate::site::{RUN, Site, code, stop};

const FLASH: &str = "flash plan.toml left new.uf2";

/// The left node is an emulator behind an agent, with this script as the flasher of its board.
fn site(script: &str) -> Site {
    let site = Site::new("tidelab", [true, false]);
    site.folder.write("new.uf2", made_up("emulator", "7.0"));
    set_flasher(&site, script);
    site
}

fn set_flasher(site: &Site, script: &str) {
    let script = format!("cd {}; {script}", site.folder.path("").display());
    site.folder.write(
        "left/settings.toml",
        format!("flashers.emulator = ['sh', '-c', '''{script}''', '{{port}}', '{{image}}']"),
    );
}

#[test]
fn the_flasher_gets_the_very_image_and_its_word_is_not_taken_for_success() {
    let site = site(r#"cp "$1" got; echo "$0" > port; until [ -e go ]; do sleep 0.1; done"#);
    let flash = site.folder.start(FLASH, "flash.log");
    wait_until("the flasher runs", || site.folder.path("port").exists());
    assert_says(&site.folder.fails(FLASH), &["is flashing a board"]);
    assert_says(&site.folder.fails(RUN), &["is flashing a board"]);
    site.folder.write("go", "");
    assert_says(
        &flash.exits(1),
        &[
            "node left of agent left-pi",
            concat!("runs ", env!("CARGO_PKG_VERSION"), " and not 7.0"),
        ],
    );
    assert_eq!(
        fs::read(site.folder.path("got")).unwrap(),
        made_up("emulator", "7.0")
    );
    assert_eq!(
        site.folder.read("port").trim(),
        site.rig.port(0).unwrap().to_str().unwrap()
    );
}

#[test]
fn the_same_version_counts_only_after_a_restart() {
    let site = site("true");
    site.folder
        .write("new.uf2", made_up("emulator", env!("CARGO_PKG_VERSION")));
    assert_says(&site.folder.fails(FLASH), &["never restarted"]);
    set_flasher(&site, "touch began");
    let flash = site.folder.start(FLASH, "flash.log");
    wait_until("the flasher runs", || site.folder.path("began").exists());
    site.rig.plug_in(0).unwrap();
    assert_says(&flash.exits(0), &["left (SIMULATED) has restarted"]);
}

#[test]
fn a_flasher_goes_on_when_the_controller_dies() {
    let site = site("touch began; until [ -e go ]; do sleep 0.1; done; touch ended");
    let flash = site.folder.start(FLASH, "flash.log");
    wait_until("the flasher runs", || site.folder.path("began").exists());
    drop(flash);
    assert_says(&site.folder.fails(FLASH), &["is flashing a board"]);
    site.folder.write("go", "");
    wait_until("the flasher ends", || site.folder.path("ended").exists());
}

#[test]
fn a_flasher_that_is_missing_or_fails_is_explained() {
    let site = site("printf 'no \\033[2Jchip found' >&2; exit 3");
    let said = site.folder.fails(FLASH);
    assert_says(&said, &["sh failed", "3", "chip found", "flasher.log"]);
    assert!(!said.contains('\x1b'));
    for (settings, parts) in [
        ("", ["no flasher is set", "flashers.emulator = ["]),
        (
            "[flashers]\nemulator = ['no-such-flasher', '{image}']",
            ["no-such-flasher does not start", "Install it"],
        ),
        (
            "[flashers]\nemulator = 'flash {image}'",
            ["settings.toml, line 2", "a list"],
        ),
        (
            "\n[flasher]",
            ["settings.toml, line 2", "no setting \"flasher\""],
        ),
        ("flashers = [", ["settings.toml, line 1", "Write it as"]),
    ] {
        site.folder.write("left/settings.toml", settings);
        assert_says(&site.folder.fails(FLASH), &parts);
    }
    assert_says(
        &site.folder.fails("flash plan.toml right new.uf2"),
        &["no flasher", "local-agent/settings.toml"],
    );
}

#[test]
fn no_flasher_runs_for_a_wrong_image_a_wrong_port_or_a_node_in_use() {
    let mut site = site("touch ran");
    let settings = site.folder.read("left/settings.toml");
    let both = format!(
        "{settings}\n{}",
        settings.replace("flashers.emulator", "flashers.rak4631")
    );
    fs::create_dir_all(site.folder.path("config/tidelab/local-agent")).unwrap();
    ["left", "config/tidelab/local-agent"]
        .iter()
        .for_each(|state| site.folder.write(&format!("{state}/settings.toml"), &both));
    site.folder.write("other.uf2", made_up("rak4631", "7.0"));
    site.folder
        .write("cut.uf2", &made_up("emulator", "7.0")[..512]);
    for (arguments, part) in [
        ("lef new.uf2", "did you mean `left`"),
        ("left nothing.uf2", "there is no file nothing.uf2"),
        ("left plan.toml", "plan.toml is neither an ELF nor a UF2"),
        ("left cut.uf2", "cut.uf2 is cut short"),
        (
            "left other.uf2",
            "is emulator, and the image is for rak4631",
        ),
    ] {
        assert_says(
            &site.folder.fails(&format!("flash plan.toml {arguments}")),
            &[part],
        );
    }

    let image = made_up("emulator", "7.0");
    let path = |name| site.folder.path(name).display().to_string();
    let sound = FlashRequest {
        port: path("left.port"),
        sha256: sha256(&image),
        image,
    };
    let refusal = |request: FlashRequest| {
        let address = site.address(0).parse().unwrap();
        let code = code(&site.folder, "left").parse().unwrap();
        let call = async {
            Ok(Link::remote(Link::pair(&address, code).await?)
                .control()
                .flash(request)
                .await)
        };
        briefly(call).unwrap().unwrap_err().message().to_owned()
    };
    assert_says(
        &refusal(FlashRequest {
            image: made_up("emulator", "7.1"),
            ..sound.clone()
        }),
        &["SHA-256"],
    );
    assert_says(
        &refusal(FlashRequest {
            sha256: Vec::new(),
            ..sound.clone()
        }),
        &["SHA-256"],
    );
    assert_says(
        &refusal(FlashRequest {
            port: path("plan.toml"),
            ..sound.clone()
        }),
        &["not a serial port"],
    );
    assert_says(
        &refusal(FlashRequest {
            port: "--erase-all".into(),
            ..sound
        }),
        &["there is no port"],
    );

    let run = site.folder.start(RUN, "run.log");
    site.rounds(2);
    assert_says(&site.folder.fails(FLASH), &["held by the campaign"]);
    assert_says(
        &site.folder.fails("flash plan.toml right new.uf2"),
        &["is in use by", "tidelab (process"],
    );
    stop(run);
    assert!(!site.folder.path("ran").exists());
}

/// A FAT image stands for the bootloader's drive, which comes up once the port is set to 1200 baud.
#[test]
#[ignore = "needs mtools"]
fn the_rak4631_flasher_asks_for_the_bootloader_and_copies_the_image() {
    use nix::sys::termios::{BaudRate, cfgetospeed, tcgetattr};

    let folder = Folder::with("new.uf2", made_up("rak4631", "7.0"));
    let terminal = nix::pty::openpty(None, None).unwrap();
    let start = |program: &str, arguments: &str| {
        let mut command = Command::new(program);
        command
            .current_dir(folder.path(""))
            .args(arguments.split(' '));
        Process::start(command, folder.path(&arguments.replace('/', "-")))
    };
    let flasher = concat!(env!("CARGO_MANIFEST_DIR"), "/../agent/deploy/flash-rak4631");
    let port = nix::unistd::ttyname(&terminal.slave)
        .unwrap()
        .display()
        .to_string();
    start("mformat", "-C -f 1440 -i blank").exits(0);
    assert_says(
        &start(flasher, &format!("{port} blank drive")).exits(1),
        &["only UF2"],
    );

    let flashing = start(flasher, &format!("{port} new.uf2 drive"));
    wait_until("the port is touched", || {
        cfgetospeed(&tcgetattr(&terminal.slave).unwrap()) == BaudRate::B1200
    });
    fs::rename(folder.path("blank"), folder.path("drive")).unwrap();
    flashing.exits(0);
    start("mcopy", "-i drive ::NEW.UF2 copy").exits(0);
    assert_eq!(
        fs::read(folder.path("copy")).unwrap(),
        made_up("rak4631", "7.0")
    );
    assert_says(
        &start(flasher, &format!("{port} new.uf2 drive")).exits(1),
        &["Another RAK4631"],
    );
}
