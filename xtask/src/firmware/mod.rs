//! `cargo xtask firmware`.

mod elf;
mod toolchain;
mod uf2;

use std::fs;
use std::ops::Range;
use std::process::Command;

use self::elf::Elf;
use self::toolchain::Toolchain;
use crate::{Outcome, repository, target_folder};

struct Board {
    /// Its folder in node-fw/boards.
    name: &'static str,
    target: &'static str,
    /// The addresses of its RAM, on each bus.
    ram: &'static [Range<u32>],
    /// The most flash and RAM that it may use, in bytes. Its stack counts as RAM.
    budget: Option<(usize, usize)>,
    /// For a board with a UF2 bootloader.
    uf2_family: Option<u32>,
}

const CORTEX_M4: &str = "thumbv7em-none-eabihf";
const CORTEX_M_RAM: Range<u32> = 0x2000_0000..0x4000_0000;
const BOARDS: [Board; 3] = [
    Board {
        name: "qemu",
        target: CORTEX_M4,
        ram: &[CORTEX_M_RAM],
        budget: Some((128_000, 48_000)),
        uf2_family: None,
    },
    Board {
        name: "rak4631",
        target: CORTEX_M4,
        ram: &[CORTEX_M_RAM],
        budget: None,
        uf2_family: Some(0xADA5_2840),
    },
    Board {
        name: "esp32c3",
        target: "riscv32imc-unknown-none-elf",
        ram: &[0x3FC8_0000..0x3FCE_0000, 0x4037_C000..0x403E_0000],
        budget: None,
        uf2_family: None,
    },
];

#[derive(clap::Args)]
pub struct Arguments {
    /// Only these boards
    #[arg(value_parser = BOARDS.map(|board| board.name))]
    boards: Vec<String>,
    /// Run clippy on each too, with warnings denied
    #[arg(long)]
    lint: bool,
}

pub fn run(arguments: Arguments) -> Outcome {
    let folder = target_folder()?.join("firmware");
    let version = version();
    let chosen = |board: &&Board| {
        arguments.boards.is_empty() || arguments.boards.iter().any(|name| name == board.name)
    };
    let mut table = vec![format!(
        "tidelab firmware {version}, in {}",
        folder.display()
    )];
    for board in BOARDS.iter().filter(chosen) {
        let toolchain = Toolchain::find(board.target)?;
        let package = format!("tidelab-{}", board.name);
        for verb in ["build", "clippy"]
            .into_iter()
            .take(1 + usize::from(arguments.lint))
        {
            let mut cargo = toolchain.cargo(verb);
            cargo
                .current_dir(repository().join("node-fw/boards"))
                .env("TIDELAB_VERSION", &version);
            cargo.args([
                "--release",
                "--locked",
                "--package",
                &package,
                "--target",
                board.target,
            ]);
            cargo.arg("--target-dir").arg(folder.join("build"));
            cargo.args(
                ["--", "-D", "warnings"]
                    .into_iter()
                    .filter(|_| verb == "clippy"),
            );
            if !cargo
                .status()
                .map_err(|cause| format!("cargo {verb} does not start: {cause}"))?
                .success()
            {
                return Err(format!("cargo {verb} failed for {}", board.name).into());
            }
        }
        let file = fs::read(
            folder
                .join("build")
                .join(board.target)
                .join("release")
                .join(&package),
        )?;
        let elf = Elf::parse(&file)?;
        table.push(board.usage(elf.flash(), elf.within(board.ram))?);
        fs::write(folder.join(board.name).with_extension("elf"), &file)?;
        if let Some(family) = board.uf2_family {
            fs::write(
                folder.join(board.name).with_extension("uf2"),
                uf2::write(&elf.loaded, family),
            )?;
        }
    }
    println!("{}", table.join("\n"));
    Ok(())
}

impl Board {
    fn usage(&self, flash: usize, ram: usize) -> Result<String, String> {
        let kilo = |bytes: usize| bytes as f64 / 1e3;
        let used = format!(
            "{:8} flash {:5.1} kB, RAM {:5.1} kB",
            self.name,
            kilo(flash),
            kilo(ram)
        );
        let Some((most_flash, most_ram)) = self.budget else {
            return Ok(used);
        };
        let used = format!(
            "{used}, of {} kB and {} kB allowed",
            kilo(most_flash),
            kilo(most_ram)
        );
        if flash <= most_flash && ram <= most_ram {
            Ok(used)
        } else {
            Err(format!("the node is too large: {used}"))
        }
    }
}

/// The package's version, the last commit that touched the firmware, and a check of any edits
/// since.
fn version() -> String {
    let git = |arguments: &[&str]| {
        let sources = ["--", "node-fw", "proto", "models"];
        let output = Command::new("git")
            .current_dir(repository())
            .args(arguments)
            .args(sources)
            .output()
            .ok()?;
        (output.status.success() && !output.stdout.is_empty()).then_some(output.stdout)
    };
    let commit = git(&["log", "-1", "--format=%H"])
        .map(|hash| format!("+{:.7}", String::from_utf8_lossy(&hash)));
    let check = |edits: Vec<u8>| {
        format!(
            ".edited-{:04x}",
            crc::Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(&edits)
        )
    };
    let edits = git(&["diff", "HEAD"]).map(check);
    [Some(env!("CARGO_PKG_VERSION").into()), commit, edits]
        .into_iter()
        .flatten()
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_byte_over_either_budget_fails() {
        let fits = |flash, ram| BOARDS[0].usage(flash, ram).is_ok();
        assert_eq!(
            [
                fits(128_000, 48_000),
                fits(128_001, 48_000),
                fits(128_000, 48_001)
            ],
            [true, false, false]
        );
    }
}
