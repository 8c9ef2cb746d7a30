//! The agents that this user trusts: one private file each, in the configuration folder.

use std::path::PathBuf;
use std::{fs, io};

use etcetera::BaseStrategy;
use serde_json::{Value, json};
use tidelab_agent::pairing::Code;
use tidelab_agent::store::{create_private, exposure, replace};

use super::Address;
use crate::support::problem::{Problem, Result};
use crate::support::screen::warn;

const VERSION: u64 = 1;

#[derive(Clone)]
pub struct Pairing {
    pub address: Address,
    pub code: Code,
    /// The SHA-256 of the agent's certificate, in hexadecimal.
    pub pin: String,
}

pub fn config_folder() -> Result<PathBuf> {
    let homeless = |_| Problem::new("there is no home folder to keep pairings in").fix("set HOME");
    Ok(etcetera::choose_base_strategy()
        .map_err(homeless)?
        .config_dir()
        .join("tidelab"))
}

fn folder() -> Result<PathBuf> {
    Ok(config_folder()?.join("agents"))
}

fn path(address: &Address) -> Result<PathBuf> {
    Ok(folder()?.join(format!(
        "{}_{}.json",
        address.host.replace(':', "+"),
        address.port
    )))
}

/// What to do about an agent that is not trusted.
fn how_to_pair(address: &Address) -> String {
    format!(
        "run `tidelab pair {address} CODE`, with the code that `tidelab-agent code` prints there"
    )
}

impl Pairing {
    pub fn load(address: &Address) -> Result<Self> {
        let path = path(address)?;
        let text = fs::read(&path).map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound => {
                let problem = Problem::new(format!(
                    "the agent at {address} is not paired, so there is no secret for it"
                ));
                problem.fix(how_to_pair(address))
            }
            _ => Problem::reading(&path, &cause),
        })?;
        exposure(&path).into_iter().for_each(warn);
        let fields: Value = serde_json::from_slice(&text).unwrap_or_default();
        if fields["version"]
            .as_u64()
            .is_some_and(|version| version > VERSION)
        {
            return Err(
                Problem::new(format!("a newer tidelab wrote {}", path.display()))
                    .fix("update tidelab"),
            );
        }
        let parts = fields["code"]
            .as_str()
            .and_then(|code| code.parse().ok())
            .zip(fields["certificate_sha256"].as_str());
        let damaged =
            || Problem::new(format!("{} is damaged", path.display())).fix(how_to_pair(address));
        parts
            .map(|(code, pin)| Self {
                address: address.clone(),
                code,
                pin: pin.into(),
            })
            .ok_or_else(damaged)
    }

    /// Returns the file.
    pub fn save(&self) -> Result<PathBuf> {
        let path = path(&self.address)?;
        let folder = folder()?;
        let code = self.code.to_string();
        let fields = json!({ "version": VERSION, "code": code, "certificate_sha256": self.pin });
        let written = create_private(&folder)
            .and_then(|()| replace(&path, format!("{fields:#}\n").as_bytes()));
        let failure =
            |cause| Problem::new(format!("{} cannot be written: {cause}", path.display()));
        written.map_err(|cause| failure(cause).fix("check the permissions of its folder"))?;
        Ok(path)
    }

    /// The addresses of all paired agents.
    pub fn list() -> Vec<Address> {
        let address = |entry: fs::DirEntry| {
            let name = entry.file_name().into_string().ok()?;
            let (host, port) = name.strip_suffix(".json")?.rsplit_once('_')?;
            Some(Address {
                host: host.replace('+', ":"),
                port: port.parse().ok()?,
            })
        };
        let entries = folder().ok().and_then(|folder| fs::read_dir(folder).ok());
        let mut addresses: Vec<Address> = entries
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(address)
            .collect();
        addresses.sort_by_key(Address::to_string);
        addresses
    }
}
