//! Firmware images on this machine.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use tidelab_agent::flash::{Image, LARGEST_IMAGE};

use crate::support::problem::{Problem, Result};

const BUILD: &str = "`cargo xtask firmware` builds the images, into target/firmware";

pub fn load(path: &Path) -> Result<(Vec<u8>, Image)> {
    let mut bytes = Vec::new();
    let read = File::open(path)
        .and_then(|file| file.take(LARGEST_IMAGE as u64 + 1).read_to_end(&mut bytes));
    read.map_err(|cause| Problem::reading(path, &cause))?;
    let image = if bytes.len() > LARGEST_IMAGE {
        Err("is over 4 MB, too large for firmware")
    } else {
        Image::inspect(&bytes)
    };
    let image =
        image.map_err(|why| Problem::new(format!("{} {why}", path.display())).fix(BUILD))?;
    Ok((bytes, image))
}

/// The image named, or else the one built beside this program or in this folder.
pub fn for_qemu(named: Option<&Path>) -> Result<Vec<u8>> {
    let beside = std::env::current_exe()
        .ok()
        .and_then(|program| Some(program.parent()?.parent()?.to_owned()));
    let built = beside
        .into_iter()
        .chain(["target".into()])
        .map(|folder| folder.join("firmware/qemu.elf"));
    let path = named.map(PathBuf::from).or_else(|| built.into_iter().find(|path| path.exists())).ok_or_else(|| {
        let problem = Problem::new("there is no firmware for the QEMU board");
        problem.fix("run `cargo xtask firmware qemu` in tidelab's sources, and name its qemu.elf with --image")
    })?;
    match load(&path)? {
        (bytes, image) if image.board == "qemu" && image.extension == "elf" => Ok(bytes),
        (_, image) => Err(Problem::new(format!(
            "{} is for the board {}",
            path.display(),
            image.board
        ))
        .fix("give qemu.elf")),
    }
}
