//! Records read straight from an agent's state folder, which is left as it is.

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

#[derive(Debug, Default)]
pub struct Absorbed {
    pub read: usize,
    /// Those that the recording lacked.
    pub added: usize,
    pub notes: Vec<String>,
}

/// Adds the folders' records to their campaign's recording, or makes that recording anew.
pub fn import(paths: &[PathBuf], output: &Path) -> Result<Absorbed> {
    let mut folders = Vec::new();
    for folder in wanted_folders(paths, output)? {
        let stored = match folder.load() {
            Err(newer @ StoreError::Newer { .. }) => return Err(newer.into()),
            // The records can do without it.
            stored => stored.ok().flatten(),
        };
        folders.push((Spool::inspect(&folder.path)?, folder, stored));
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

type Found = (Spool, Folder, Option<Stored>);

/// The campaigns that the agents still hold, and those of the kept ones that go with them or with
/// the output. If nothing else says which campaign is meant, all kept ones are returned.
fn wanted_folders(paths: &[PathBuf], output: &Path) -> Result<Vec<Folder>> {
    let (mut held, mut kept) = (Vec::new(), Vec::new());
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

fn create(folders: &[Found], output: &Path) -> Result<Writer> {
    let name = |stored: &Option<Stored>| {
        stored
            .as_ref()
            .map_or("?".into(), |stored| stored.campaign.name.clone())
    };
    let described = folders.iter().map(|(_, folder, stored)| {
        (
            folder.campaign,
            format!("{} ({})", folder.path.display(), name(stored)),
        )
    });
    let described: Vec<String> = described
        .collect::<BTreeMap<_, _>>()
        .into_values()
        .collect();
    if described.len() > 1 {
        let problem = Problem::new(format!(
            "there are several campaigns: {}",
            described.join(", ")
        ));
        return Err(problem.fix("name one of those folders, or give its recording with -o"));
    }
    let kept = folders
        .iter()
        .find_map(|(_, folder, stored)| Some((&stored.as_ref()?.setup[..], folder)));
    let (bytes, folder) = kept.unwrap_or((&[], &folders[0].1));
    Writer::create(
        output,
        &Setup::parse(bytes, &folder.path)?,
        Origin::Field,
        None,
    )
}

fn absorb_all(writer: &mut Writer, folders: &[Found], output: &Path) -> Result<Absorbed> {
    let known = writer.view()?.events(0)?.len();
    let (campaign, nodes) = writer.view().map(|view| (view.campaign, view.nodes))?;
    let is_ours = |(_, folder, _): &&Found| {
        campaign.origin == Origin::Field && folder.campaign == campaign.id
    };
    let (ours, others): (Vec<&Found>, Vec<&Found>) = folders.iter().partition(is_ours);
    if ours.is_empty() {
        let problem = Problem::new(format!(
            "{} exists, and is of another campaign",
            output.display()
        ));
        return Err(problem.fix("give this campaign's recording with -o, or a new name"));
    }
    let skipped = |(_, folder, _): &&Found| {
        format!(
            "{} is of another campaign, and is left out",
            folder.path.display()
        )
    };
    let mut total = Absorbed {
        notes: others.iter().map(skipped).collect(),
        ..Absorbed::default()
    };
    for (spool, folder, stored) in ours {
        let mut node = stored
            .as_ref()
            .and_then(|stored| Some(stored.campaign.devices.first()?.standby.as_ref()?.address));
        each_batch(spool, folder, |records| {
            let has_agent = |node: &u32| {
                nodes
                    .get(*node as usize)
                    .is_some_and(|node| node.agent.is_some())
            };
            node = node.or_else(|| {
                records
                    .iter()
                    .filter_map(|record| record.node)
                    .find(has_agent)
            });
            Ok(())
        })?;
        let Some(agent) = node.and_then(|node| nodes.get(node as usize)?.agent) else {
            continue;
        };
        if let Some(anchor) = stored.as_ref().and_then(|stored| stored.anchor) {
            writer.add_clock_sample(ClockSample::of_anchor(agent, &anchor))?;
        }
        let Absorbed { read, added, .. } = absorb(writer, agent, folder)?;
        (total.read, total.added) = (total.read + read, total.added + added);
        stored
            .iter()
            .try_for_each(|stored| recall_devices(writer, stored, folder))?;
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

/// A spool's first records say what its devices are. A full disk may have made the agent delete
/// them.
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

/// Adds what the recording lacks of one spool.
pub fn absorb(writer: &mut Writer, agent: usize, folder: &Folder) -> Result<Absorbed> {
    let (spool, mut absorbed) = (Spool::inspect(&folder.path)?, Absorbed::default());
    // What dates a boot may come long after its first records.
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
