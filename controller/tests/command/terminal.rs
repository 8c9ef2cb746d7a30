//! The dashboard on a pseudo-terminal, which it must give back as it found it.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Child, Command};
use std::sync::{Arc, Mutex};

use nix::pty::{Winsize, openpty};
use nix::sys::termios::{LocalFlags, tcgetattr};

use crate::common::{Folder, assert_says, wait_until};

const ENTER: &str = "\u{1b}[?1049h";
const LEAVE: &str = "\u{1b}[?1049l";
const SHOW_CURSOR: &str = "\u{1b}[?25h";

struct Terminal {
    master: File,
    slave: File,
    shown: Arc<Mutex<Vec<u8>>>,
    child: Child,
}

impl Terminal {
    fn run(mut command: Command) -> Self {
        let pair = openpty(
            &Winsize {
                ws_row: 30,
                ws_col: 100,
                ws_xpixel: 0,
                ws_ypixel: 0,
            },
            None,
        )
        .unwrap();
        let master = File::from(pair.master);
        let slave = File::from(pair.slave);
        let copy = || slave.try_clone().unwrap();
        let child = command
            .env("TERM", "xterm")
            .stdin(copy())
            .stdout(copy())
            .stderr(copy())
            .spawn()
            .unwrap();
        let shown = Arc::new(Mutex::new(Vec::new()));
        let mut reader = master.try_clone().unwrap();
        let seen = shown.clone();
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = reader.read(&mut buffer) {
                seen.lock().unwrap().extend(&buffer[..count]);
            }
        });
        Self {
            master,
            slave,
            shown,
            child,
        }
    }

    fn shown(&self) -> String {
        String::from_utf8_lossy(&self.shown.lock().unwrap()).into()
    }

    fn is_cooked(&self) -> bool {
        tcgetattr(&self.slave)
            .unwrap()
            .local_flags
            .contains(LocalFlags::ICANON | LocalFlags::ECHO)
    }

    /// The exit status, and what was printed once the terminal was given back.
    fn end(mut self, last_words: &str) -> (Option<i32>, String) {
        wait_until("it ends", || {
            self.child.try_wait().unwrap().is_some() && self.shown().contains(last_words)
        });
        assert!(self.is_cooked());
        let shown = self.shown();
        let (before, after) = shown.split_once(LEAVE).unwrap();
        assert!(before.contains(ENTER) && after.contains(SHOW_CURSOR));
        (self.child.wait().unwrap().code(), after.into())
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.child.kill();
    }
}

#[test]
fn ctrl_c_ends_the_demo_and_restores_the_terminal() {
    let folder = Folder::new();
    let mut terminal = Terminal::run(folder.command("demo -o demo.tidelab"));
    wait_until("the dashboard shows", || terminal.shown().contains("LIVE"));
    assert!(!terminal.is_cooked());
    terminal.master.write_all(b"\x03").unwrap();
    let (status, after) = terminal.end("See it again");
    assert_eq!(status, Some(0));
    assert_says(&after, &["Saved the recording as demo.tidelab"]);
    assert_eq!(folder.files(), ["demo.tidelab"]);
    assert_says(&folder.ok("replay demo.tidelab"), &["STOPPED"]);
}

/// The test runs itself again on a terminal, and panics there.
#[test]
fn a_panic_restores_the_terminal_before_its_message() {
    if std::env::var_os("PANIC_ON_SCREEN").is_some() {
        // As when another thread panics: nothing drops the screen.
        std::mem::forget(tidelab::dashboard::terminal::Screen::enter().unwrap());
        panic!("on purpose");
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args(["a_panic_restores_the_terminal", "--nocapture"])
        .env("PANIC_ON_SCREEN", "1");
    let (status, after) = Terminal::run(command).end("test result");
    assert_eq!(status, Some(101));
    assert_says(&after, &["on purpose"]);
}
