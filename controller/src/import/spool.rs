//! Imports records straight from an agent's state folder, and leaves the folder unchanged.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use tidelab_agent::retention::kept_in;
use tidelab_agent::spool::{Cursor, Spool};
use tidelab_agent::store::{Folder, StoreError, Stored};
use tidelab_proto::host::agent::{Batch, Record};

use crate::plan::REHEARSAL_BANNER;
use crate::recording::{self, ClockSample, Origin, Recording, Setup, Writer};
use crate::support::problem::{Problem, Result};

/// Where the service keeps its state, as seen from the root of its SD card.
const ON_CARD: &str = "var/lib/tidelab-agent";

/// The counts of the records that were read from spools.
#[derive(Debug, Default)]
pub struct Absorbed {
    pub read: usize,
    /// The number of records that the recording did not have yet.
    pub added: usize,
    pub notes: Vec<String>,
}

/// Adds the folders' records to their campaign's recording, or makes that recording anew.
pub fn import(paths: &[PathBuf], output: &Path) -> Result<Absorbed> {
    let mut folders = Vec::new();
    for folder in wanted_folders(paths, output)? {
        let stored = match folder.load() {
            Err(newer @ StoreError::Newer { .. }) => return Err(newer.into()),
            // The records can be read without the campaign's description.
            stored => stored.ok().flatten(),
        };
        let spool = Spool::inspect(&folder.path)?;
        folders.push(SpoolFolder {
            spool,
            folder,
            stored,
        });
    }
    let mut writer = if output.exists() {
        Writer::open(output)?
    } else {
        create(&folders, output)?
    };
    let absorbed = absorb_all(&mut writer, &folders, output);
    drop(writer);
    recording::seal(output);
    absorbed
}

/// An agent's folder for one campaign, opened.
struct SpoolFolder {
    spool: Spool,
    folder: Folder,
    /// The campaign's description, if it could be read.
    stored: Option<Stored>,
}

impl SpoolFolder {
    /// Returns the folder's path and its campaign's name, for a message.
    fn describe(&self) -> String {
        let name = self
            .stored
            .as_ref()
            .map_or("?", |stored| &stored.campaign.name);
        format!("{} ({name})", self.folder.path.display())
    }

    /// Finds the agent that wrote the spool, by one of its nodes. `agents` has each node's agent.
    fn agent(&self, agents: &[Option<usize>]) -> Result<Option<usize>> {
        let agent_of = |node: u32| *agents.get(node as usize)?;
        let first_device = self
            .stored
            .as_ref()
            .and_then(|stored| stored.campaign.devices.first());
        let mut node = first_device.and_then(|device| Some(device.standby.as_ref()?.address));
        each_batch(&self.spool, &self.folder, |records| {
            let mut nodes = records.iter().filter_map(|record| record.node);
            node = node.or_else(|| nodes.find(|node| agent_of(*node).is_some()));
            Ok(())
        })?;
        Ok(node.and_then(agent_of))
    }
}

/// Returns the folders of the campaigns that the agents still hold, and those of finished campaigns
/// that match them or the output. If nothing says which campaign is meant, the folders of all
/// finished ones are returned.
fn wanted_folders(paths: &[PathBuf], output: &Path) -> Result<Vec<Folder>> {
    let mut held = Vec::new();
    let mut kept = Vec::new();
    for path in paths {
        let known = held.len() + kept.len();
        let whole = std::fs::canonicalize(path).map_err(|cause| Problem::reading(path, &cause))?;
        held.extend(Folder::at(whole.clone()));
        let above = whole.parent().filter(|_| whole.ends_with("campaigns"));
        for state in [path.as_path(), &path.join(ON_CARD)]
            .into_iter()
            .chain(above)
        {
            held.extend(Folder::list(state)?);
            kept.extend(Folder::list(&kept_in(state))?);
        }
        if held.len() + kept.len() == known {
            let problem = Problem::new(format!("{} holds no campaign of an agent", path.display()));
            return Err(problem.fix(
                "name an agent's state folder; an agent keeps a finished campaign for 30 days",
            ));
        }
    }
    let recorded = Recording::open(output).and_then(|recording| Ok(recording.view()?.campaign.id));
    let wanted: Vec<u64> = held
        .iter()
        .map(|folder| folder.campaign)
        .chain(recorded)
        .collect();
    if !held.is_empty() || kept.iter().any(|folder| wanted.contains(&folder.campaign)) {
        kept.retain(|folder| wanted.contains(&folder.campaign));
    }
    Ok([held, kept].concat())
}

/// Makes a new recording for the one campaign that the folders hold.
fn create(folders: &[SpoolFolder], output: &Path) -> Result<Writer> {
    let by_campaign: BTreeMap<_, _> = folders
        .iter()
        .map(|found| (found.folder.campaign, found.describe()))
        .collect();
    if by_campaign.len() > 1 {
        let described: Vec<String> = by_campaign.into_values().collect();
        let problem = Problem::new(format!(
            "there are several campaigns: {}",
            described.join(", ")
        ));
        return Err(problem.fix("name one of those folders, or give its recording with -o"));
    }
    let kept = folders
        .iter()
        .find_map(|found| Some((&found.stored.as_ref()?.setup[..], &found.folder)));
    let (bytes, folder) = kept.unwrap_or((&[], &folders[0].folder));
    let setup = Setup::parse(bytes, &folder.path)?;
    Writer::create(output, &setup, Origin::Field, None)
}

/// Adds the records of the folders that belong to the recording's campaign.
fn absorb_all(writer: &mut Writer, folders: &[SpoolFolder], output: &Path) -> Result<Absorbed> {
    let known = writer.view()?.events(0)?.len();
    let (campaign, nodes) = writer.view().map(|view| (view.campaign, view.nodes))?;
    let is_ours = |found: &&SpoolFolder| {
        campaign.origin == Origin::Field && found.folder.campaign == campaign.id
    };
    let (ours, others): (Vec<_>, Vec<_>) = folders.iter().partition(is_ours);
    if ours.is_empty() {
        let problem = Problem::new(format!(
            "{} exists, and is of another campaign",
            output.display()
        ));
        return Err(problem.fix("give this campaign's recording with -o, or a new name"));
    }
    let mut total = Absorbed::default();
    for found in others {
        let path = found.folder.path.display();
        total
            .notes
            .push(format!("{path} is of another campaign, and is left out"));
    }
    let agents: Vec<_> = nodes.iter().map(|node| node.agent).collect();
    for found in ours {
        let Some(agent) = found.agent(&agents)? else {
            continue;
        };
        if let Some(anchor) = found.stored.as_ref().and_then(|stored| stored.anchor) {
            writer.add_clock_sample(ClockSample::of_anchor(agent, &anchor))?;
        }
        let absorbed = absorb(writer, agent, &found.folder)?;
        total.read += absorbed.read;
        total.added += absorbed.added;
        if let Some(stored) = &found.stored {
            recall_devices(writer, stored, &found.folder)?;
        }
    }
    let troubles = writer
        .view()?
        .events(known)?
        .into_iter()
        .filter(|event| event.kind.is_trouble());
    total
        .notes
        .extend(troubles.map(|event| event.describe(&nodes)));
    Ok(total)
}

/// Takes the devices' identities from the campaign's description. They are in a spool's first
/// records too, but a full disk may have made the agent delete those.
fn recall_devices(writer: &mut Writer, stored: &Stored, folder: &Folder) -> Result<()> {
    for (device, identity) in stored.campaign.devices.iter().zip(&stored.identities) {
        if let Some(standby) = device
            .standby
            .as_ref()
            .filter(|_| !identity.driver.is_empty())
        {
            writer.recall_identity(standby.address as usize, identity)?;
        }
    }
    // An older agent kept no identities. Then only the plan says that this was a rehearsal.
    let setup = Setup::parse(&stored.setup, &folder.path)
        .ok()
        .filter(|_| stored.identities.is_empty());
    let is_rehearsal = setup.is_some_and(|setup| {
        setup
            .plan_text()
            .is_some_and(|text| text.starts_with(REHEARSAL_BANNER))
    });
    if is_rehearsal {
        writer.mark_simulated()
    } else {
        Ok(())
    }
}

/// Adds the records of one spool that the recording does not have yet.
pub fn absorb(writer: &mut Writer, agent: usize, folder: &Folder) -> Result<Absorbed> {
    let spool = Spool::inspect(&folder.path)?;
    let mut absorbed = Absorbed::default();
    // The times are learnt first, since a boot's date may become known long after its first record.
    each_batch(&spool, folder, |records| {
        writer.learn_times(agent, &records)
    })?;
    each_batch(&spool, folder, |records| {
        absorbed.read += records.len();
        absorbed.added += writer.ingest(
            agent,
            &Batch {
                spool: folder.spool,
                records,
            },
        )?;
        Ok(())
    })?;
    Ok(absorbed)
}

fn each_batch(
    spool: &Spool,
    folder: &Folder,
    mut each: impl FnMut(Vec<Record>) -> Result<()>,
) -> Result<()> {
    let mut cursor = Cursor::at(0);
    loop {
        match spool
            .read(&mut cursor)
            .map_err(|cause| Problem::reading(&folder.path, &cause))?
        {
            records if records.is_empty() => return Ok(()),
            records => each(records)?,
        }
    }
}
