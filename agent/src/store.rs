//! The agent's state folder: one folder under `campaigns` for each campaign, with its spool.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crc::{CRC_32_ISCSI, Crc};
use prost::Message;
use tidelab_proto::host::agent::{Anchor, Arrival, Campaign, Cue, Identity, Script, Timeline};

use crate::port::Binding;

const VERSION: u32 = 2;
const MAGIC: &[u8; 8] = b"TLCAMPN\0";
const FILE: &str = "campaign";
static CHECK: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);

/// Why the state folder could not be read or written.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error(
        "{}: {cause}. Check that the folder may be written to, and that its disk has room",
        path.display()
    )]
    Io { path: PathBuf, cause: io::Error },
    #[error(
        "{} has format version {version}, and this tidelab knows up to {known}. Update tidelab",
        path.display()
    )]
    Newer {
        path: PathBuf,
        version: u32,
        known: u32,
    },
    #[error("{} is damaged", path.display())]
    Damaged { path: PathBuf },
    #[error(
        "{} is damaged. Delete it; the agent then makes a new one, and controllers must pair again",
        path.display()
    )]
    Identity { path: PathBuf },
    #[error(
        "another agent is using {}. Stop it, or give this one another state folder",
        path.display()
    )]
    InUse { path: PathBuf },
}

impl StoreError {
    pub(crate) fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Io {
            path: path.into(),
            cause,
        }
    }
}

/// All that an agent needs to carry on with a campaign after a restart.
#[derive(Clone, PartialEq, Message)]
pub struct Stored {
    #[prost(message, required, tag = 1)]
    pub campaign: Campaign,
    #[prost(message, optional, tag = 2)]
    pub timeline: Option<Timeline>,
    #[prost(message, optional, tag = 3)]
    pub anchor: Option<Anchor>,
    #[prost(bool, tag = 4)]
    pub stopped: bool,
    /// The number after the campaign's last record.
    #[prost(uint64, optional, tag = 5)]
    pub end: Option<u64>,
    /// One for each of the campaign's devices.
    #[prost(message, repeated, tag = 6)]
    pub bindings: Vec<Binding>,
    /// The controller's clock less that of GPS.
    #[prost(int64, optional, tag = 7)]
    pub gps_offset_us: Option<i64>,
    /// The recording's set-up. The agent does not read it, and keeps it for whoever imports this
    /// folder.
    #[prost(bytes, tag = 8)]
    pub setup: Vec<u8>,
    /// This field and the next two exist from version 2 on.
    #[prost(message, optional, tag = 9)]
    pub script: Option<Script>,
    #[prost(message, repeated, tag = 10)]
    pub cues: Vec<Cue>,
    #[prost(message, repeated, tag = 11)]
    pub arrivals: Vec<Arrival>,
    /// What each device last said of itself. The spool has it too, but only until its first files
    /// are deleted.
    #[prost(message, repeated, tag = 12)]
    pub identities: Vec<Identity>,
    /// When a controller released the campaign, by that controller's clock.
    #[prost(int64, optional, tag = 13)]
    pub released_us: Option<i64>,
}

/// The folder of one campaign. Its name holds what identifies the spool's records, so they can be
/// recovered without the campaign file.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Folder {
    pub path: PathBuf,
    pub campaign: u64,
    pub spool: u64,
}

impl Folder {
    /// Creates a campaign's folder in a state folder, and syncs it to the disk.
    pub fn create(state: &Path, campaign: u64, spool: u64) -> Result<Self, StoreError> {
        let campaigns = state.join("campaigns");
        let path = campaigns.join(format!("{campaign:016x}-{spool:016x}"));
        let created = fs::create_dir_all(&path)
            .and_then(|()| sync_folder(&campaigns))
            .and_then(|()| sync_folder(state));
        created.map_err(StoreError::at(&path))?;
        Ok(Self {
            path,
            campaign,
            spool,
        })
    }

    /// The same campaign's folder in another state folder. Nothing is created.
    pub(crate) fn within(&self, state: &Path) -> Self {
        let name = format!("{:016x}-{:016x}", self.campaign, self.spool);
        Self {
            path: state.join("campaigns").join(name),
            ..*self
        }
    }

    /// The state folder that it is in.
    pub(crate) fn state(&self) -> &Path {
        self.path.ancestors().nth(2).unwrap_or(&self.path)
    }

    pub(crate) fn has_campaign_file(&self) -> bool {
        self.path.join(FILE).exists()
    }

    /// The campaign folder that `path` is, by its name.
    pub fn at(path: PathBuf) -> Option<Self> {
        let (campaign, spool) = path.file_name()?.to_str()?.split_once('-')?;
        let id = |text: &str| {
            u64::from_str_radix(text, 16)
                .ok()
                .filter(|_| text.len() == 16)
        };
        Some(Self {
            campaign: id(campaign)?,
            spool: id(spool)?,
            path,
        })
    }

    /// Returns the campaign folders in a state folder, sorted by path.
    pub fn list(state: &Path) -> Result<Vec<Self>, StoreError> {
        let campaigns = state.join("campaigns");
        let entries = match fs::read_dir(&campaigns) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries
                .and_then(Iterator::collect::<io::Result<Vec<_>>>)
                .map_err(StoreError::at(&campaigns))?,
        };
        let mut folders: Vec<Self> = entries
            .into_iter()
            .filter_map(|entry| Self::at(entry.path()))
            .collect();
        folders.sort();
        Ok(folders)
    }

    /// Reads the campaign file. Returns `None` if the campaign never started.
    pub fn load(&self) -> Result<Option<Stored>, StoreError> {
        let path = self.path.join(FILE);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            bytes => bytes.map_err(StoreError::at(&path))?,
        };
        let damaged = || StoreError::Damaged { path: path.clone() };
        let (version, rest) = bytes
            .strip_prefix(MAGIC)
            .and_then(<[u8]>::split_first_chunk)
            .ok_or_else(damaged)?;
        let version = u32::from_le_bytes(*version);
        if version > VERSION {
            return Err(StoreError::Newer {
                path,
                version,
                known: VERSION,
            });
        }
        let sound =
            |(check, body): &(&[u8; 4], &[u8])| CHECK.checksum(body) == u32::from_le_bytes(**check);
        let (_, body) = rest.split_first_chunk().filter(sound).ok_or_else(damaged)?;
        Stored::decode(body).map(Some).map_err(|_| damaged())
    }

    /// Replaces the campaign file, so that a power cut leaves the old or the new one.
    pub fn save(&self, stored: &Stored) -> Result<(), StoreError> {
        let body = stored.encode_to_vec();
        let bytes = [
            MAGIC.as_slice(),
            &VERSION.to_le_bytes(),
            &CHECK.checksum(&body).to_le_bytes(),
            &body,
        ]
        .concat();
        let path = self.path.join(FILE);
        replace(&path, &bytes).map_err(StoreError::at(&path))
    }

    /// Deletes the folder, with its spool.
    pub fn delete(&self) -> Result<(), StoreError> {
        // The campaign file goes first, so that a power cut cannot
        // leave a campaign with half a spool.
        let _ = fs::remove_file(self.path.join(FILE));
        fs::remove_dir_all(&self.path).map_err(StoreError::at(&self.path))
    }
}

/// Keeps other agents out of a state folder for as long as the result lives.
pub(crate) fn lock(state: &Path) -> Result<File, StoreError> {
    let file = create_private(state)
        .and_then(|()| File::create(state.join("lock")))
        .map_err(StoreError::at(state))?;
    match file.try_lock() {
        Err(fs::TryLockError::WouldBlock) => Err(StoreError::InUse { path: state.into() }),
        // Some file systems have no locks. The agent then runs without one.
        _ => Ok(file),
    }
}

/// Creates a folder that only its owner may enter, unless it exists.
pub fn create_private(folder: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)
}

/// Writes a file that only its owner may read, so that a power cut leaves the old or the new one.
pub fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_extension("new");
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let _ = fs::remove_file(&draft);
    let mut file = options.write(true).create_new(true).open(&draft)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    path.parent().map_or(Ok(()), sync_folder)
}

/// A warning with its fix, if others than its owner may read a file that holds a secret.
pub fn exposure(path: &Path) -> Option<String> {
    #[cfg(unix)]
    let is_exposed = fs::metadata(path)
        .is_ok_and(|file| std::os::unix::fs::MetadataExt::mode(&file) & 0o044 != 0);
    #[cfg(not(unix))]
    let is_exposed = false;
    let name = path.display();
    is_exposed.then(|| {
        format!("{name} holds a secret, and other users can read it; run: chmod 600 {name}")
    })
}

/// Makes a folder's list of files last through a power cut.
pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) {
        File::open(folder)?.sync_all()
    } else {
        Ok(())
    }
}

/// The bytes that can still be written under `folder`, where the system tells.
pub fn free_space(folder: &Path) -> Option<u64> {
    #[cfg(unix)]
    #[allow(
        clippy::useless_conversion,
        reason = "the fields are narrower on a 32-bit Raspberry Pi"
    )]
    return nix::sys::statvfs::statvfs(folder).ok().map(|disk| {
        u64::from(disk.blocks_available()).saturating_mul(disk.fragment_size().into())
    });
    #[cfg(not(unix))]
    None
}
