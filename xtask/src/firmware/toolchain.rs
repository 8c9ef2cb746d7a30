//! A compiler for a board: rustup's if it has the target, or else Debian's, which builds `core`
//! itself.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::Outcome;

const DEBIAN_RUSTC: &str = "/usr/bin/rustc";
const DEBIAN_CARGO: &str = "/usr/bin/cargo";

pub enum Toolchain {
    Usual,
    Debian,
}

/// The folder that a compiler prints.
fn folder(rustc: &str, arguments: &[&str]) -> Option<PathBuf> {
    let output = Command::new(rustc)
        .arg("--print")
        .args(arguments)
        .output()
        .ok()?;
    output
        .status
        .success()
        .then(|| String::from_utf8_lossy(&output.stdout).trim().into())
}

impl Toolchain {
    pub fn find(target: &str) -> Outcome<Self> {
        let has_source = |root: PathBuf| root.join("lib/rustlib/src/rust/library/core").is_dir();
        if folder("rustc", &["target-libdir", "--target", target])
            .is_some_and(|libraries| libraries.is_dir())
        {
            Ok(Self::Usual)
        } else if Path::new(DEBIAN_CARGO).exists()
            && folder(DEBIAN_RUSTC, &["sysroot"]).is_some_and(has_source)
        {
            Ok(Self::Debian)
        } else {
            Err(format!(
                "no compiler here builds for {target}. Run `rustup target add {target}`, or on Debian \
                 `apt-get install --no-install-recommends rustc-web cargo-web rust-web-src rust-web-clippy`"
            )
            .into())
        }
    }

    pub fn cargo(&self, verb: &str) -> Command {
        let mut cargo = Command::new(match (self, verb) {
            (Self::Usual, _) => "cargo",
            // Cargo would find rustup's clippy first.
            (Self::Debian, "clippy") => "/usr/bin/cargo-clippy",
            (Self::Debian, _) => DEBIAN_CARGO,
        });
        // Flags that are meant for the host would not suit a board.
        cargo
            .arg(verb)
            .env_remove("RUSTFLAGS")
            .env_remove("CARGO_ENCODED_RUSTFLAGS");
        if let Self::Debian = self {
            // It borrows rust-lld, which lies beside the usual compiler's libraries.
            let linker = folder("rustc", &["target-libdir"])
                .map(|libraries| libraries.with_file_name("bin"));
            let path = env::var_os("PATH").unwrap_or_default();
            let path = ["/usr/bin".into()]
                .into_iter()
                .chain(env::split_paths(&path))
                .chain(linker);
            cargo
                .env("PATH", env::join_paths(path).unwrap_or_default())
                .arg("-Zbuild-std=core,alloc");
            cargo.envs([
                ("CARGO", DEBIAN_CARGO),
                ("RUSTC", DEBIAN_RUSTC),
                ("RUSTC_BOOTSTRAP", "1"),
            ]);
        }
        cargo
    }
}
