//! A board that is a QEMU process running the real firmware. Its radio is a station of a [`Rig`],
//! made by [`bare_radio`](crate::emulators::bare_radio).

pub mod board_file;
pub mod switch;

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;

use tempfile::TempDir;

use self::board_file::BoardFile;
use self::switch::Switch;
use crate::rig::Rig;

/// The QEMU program, which must be on the path.
pub const PROGRAM: &str = "qemu-system-arm";
const FOLDER_PREFIX: &str = "tidelab-qemu-";
const PORT: &str = "port";
const IMAGE: &str = "image.elf";
const MEMORY: &str = "memory";
const LOG: &str = "log";

/// QEMU takes the shell's place, and a second shell ends it when our end of its input closes. So
/// it never outlives us, even after a SIGKILL.
const END_WITH_PARENT: &str =
    r#"exec 3<&0; { read -r _ <&3; kill -9 $$; } >/dev/null 2>&1 & exec "$@" </dev/null"#;

/// A board in QEMU. It runs until this is dropped.
pub struct Board {
    rig: Arc<Rig>,
    station: usize,
    process: Option<Child>,
    pub file: BoardFile,
    switch: Switch,
    folder: TempDir,
}

impl Board {
    /// Boots an ELF image, with a station of the rig as its radio.
    pub fn start(rig: Arc<Rig>, station: usize, image: &[u8]) -> io::Result<Self> {
        let folder = tempfile::Builder::new()
            .prefix(FOLDER_PREFIX)
            .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700))
            .tempdir()?;
        let file = BoardFile::create(&folder.path().join(MEMORY), station as u32 + 1)?;
        let mut board = Self {
            rig,
            station,
            process: None,
            file,
            switch: Switch::open(folder.path())?,
            folder,
        };
        board.load(image).map(|()| board)
    }

    /// A link that stays the same when the port behind it changes, as those under /dev/serial do.
    pub fn port(&self) -> PathBuf {
        self.path(PORT)
    }

    /// Restarts the board with another image. The rest of its flash is kept.
    pub fn load(&mut self, image: &[u8]) -> io::Result<()> {
        self.power_off();
        fs::write(self.path(IMAGE), image)?;
        self.power_on()
    }

    /// Ends QEMU. The board's port vanishes, as on USB.
    pub fn power_off(&mut self) {
        let _ = fs::remove_file(self.port());
        if let Some(mut process) = self.process.take() {
            drop(process.stdin.take());
            let _ = process.wait();
        }
        self.rig.silence(self.station);
    }

    /// Starts the board, or restarts one that is on already.
    pub fn power_on(&mut self) -> io::Result<()> {
        self.power_off();
        self.rig.plug_in(self.station)?;
        let radio = self.rig.port(self.station).unwrap_or_default();
        let mut command = self.command(&radio)?;
        let output = self.process.insert(command.spawn()?).stdout.as_mut();
        let mut lines = output
            .into_iter()
            .flat_map(|output| BufReader::new(output).lines().map_while(Result::ok));
        let terminal_in = |line: String| {
            let (_, rest) = line.split_once("redirected to ")?;
            Some(rest.split(' ').next()?.to_owned())
        };
        match lines.find_map(terminal_in) {
            Some(terminal) => std::os::unix::fs::symlink(terminal, self.port()),
            None => Err(self.failure()),
        }
    }

    /// The command that runs QEMU, with the board's radio on the terminal `radio`.
    fn command(&self, radio: &Path) -> io::Result<Command> {
        let mut command = Command::new("sh");
        command.args([
            "-c",
            END_WITH_PARENT,
            "sh",
            PROGRAM,
            "-machine",
            "mps2-an386,memory-backend=file",
            "-kernel",
            IMAGE,
        ]);
        command.args([
            "-object",
            &format!(
                "memory-backend-file,id=file,size={},mem-path={MEMORY},share=on",
                board_file::SIZE
            ),
        ]);
        command.args([
            "-display", "none", "-monitor", "none", "-nic", "none", "-serial", "pty",
        ]);
        command.args([
            "-chardev",
            &format!("serial,id=radio,path={}", radio.display()),
            "-serial",
            "chardev:radio",
        ]);
        // QEMU gets a process group of its own, so that Ctrl-C reaches only this program.
        command.current_dir(self.folder.path()).process_group(0);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(File::create(self.path(LOG))?);
        Ok(command)
    }

    /// Carries out what was asked through its [`switch`]. An error says that QEMU has ended.
    pub fn tend(&mut self) -> io::Result<()> {
        if let Some((request, image)) = self.switch.poll() {
            request.answer(if image.is_empty() {
                self.power_on()
            } else {
                self.load(&image)
            });
        }
        let ended = self
            .process
            .as_mut()
            .is_some_and(|process| !matches!(process.try_wait(), Ok(None)));
        if ended { Err(self.failure()) } else { Ok(()) }
    }

    fn failure(&mut self) -> io::Error {
        self.power_off();
        let log = fs::read_to_string(self.path(LOG)).unwrap_or_default();
        let said = log.lines().find(|line| !line.contains("warning"));
        io::Error::other(said.map_or(format!("{PROGRAM} was killed"), String::from))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

impl Drop for Board {
    fn drop(&mut self) {
        self.power_off();
    }
}
