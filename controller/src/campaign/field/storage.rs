//! Where a field campaign's records lie on this machine: the recording, and the local agent's spool
//! beside it.

use tidelab_agent::Agent;
use tidelab_agent::rescue::SpoolHandle;
use tidelab_agent::spool::Cursor;

use super::clock::CampaignClock;
use super::workspace::Workspace;
use crate::campaign::status::RunStatus;
use crate::recording::{Custody, Displacement, Event, EventKind, Writer};
use crate::support::problem::{Problem, Result};

pub struct Storage {
    custody: Custody,
    workspace: Workspace,
    /// The agent inside this program, with its place among the recording's agents.
    local: Option<(Agent, usize)>,
    clock: CampaignClock,
    run_status: RunStatus,
    /// The user has stopped the campaign, whether or not the recording says so yet.
    pub is_stopped: bool,
}

impl Storage {
    pub fn new(
        writer: Writer,
        workspace: Workspace,
        local: Option<(Agent, usize)>,
        clock: CampaignClock,
        run_status: RunStatus,
    ) -> Self {
        Self {
            custody: Custody::new(writer),
            workspace,
            local,
            clock,
            run_status,
            is_stopped: false,
        }
    }

    pub fn writer(&mut self) -> &mut Writer {
        &mut self.custody.writer
    }

    pub fn path(&self) -> &std::path::Path {
        self.custody.path()
    }

    /// When this returns, all that was written is in a file that has a name. An agent may then let
    /// go of it.
    pub fn secure(&mut self) -> Result<()> {
        if let Some(displacement) = self.custody.secure()? {
            self.run_status.moved_to(self.custody.path());
            self.announce(&displacement);
        }
        if !self.workspace.is_beside(self.custody.path()) {
            self.workspace.follow(self.custody.path())?;
            if let Some((agent, _)) = &self.local {
                agent.move_campaigns(&self.workspace.folder)?;
            }
        }
        Ok(())
    }

    fn announce(&mut self, displacement: &Displacement) {
        let path = self.custody.path().display();
        let (kind, text) = match displacement {
            Displacement::FolderRenamed => (
                EventKind::Note,
                format!("its folder was renamed, so the recording is {path} now"),
            ),
            Displacement::Rewritten(old) => {
                let text = format!(
                    "{} was moved or deleted while in use. The whole recording has been written to {path}, and goes on \
                     there; a moved copy lacks what follows",
                    old.display()
                );
                (EventKind::Alarm, text)
            }
        };
        let event = Event::new(self.clock.now(), None, kind, text);
        // If this fails, so will the next record, and that raises an alarm.
        let _ = self.writer().note(&event);
    }

    /// The local agent's spool of this campaign, unless the agent has released it.
    pub fn local_spool(&mut self) -> Option<SpoolHandle> {
        let campaign = self.custody.writer.view().map(|view| view.campaign.id).ok();
        let spools = self.local.as_ref()?.0.spools();
        spools
            .into_iter()
            .find(|spool| campaign.is_none_or(|campaign| campaign == spool.campaign()))
    }

    /// Moves what the local agent still holds straight into the recording. Its radios must be off.
    pub fn absorb_local(&mut self) -> Result<()> {
        self.secure()?;
        let Some((spool, &(_, agent))) = self.local_spool().zip(self.local.as_ref()) else {
            return Ok(());
        };
        let mut cursor = Cursor::at(self.writer().cursor(spool.id())?);
        loop {
            let batch = spool.read(&mut cursor)?;
            if batch.records.is_empty() {
                break;
            }
            self.writer().ingest(agent, &batch)?;
        }
        self.secure()?;
        spool.commit(cursor.next);
        if self.writer().view()?.agents[agent].finished {
            spool.delete()?;
        }
        Ok(())
    }

    /// The last step of a run whose local records are all in the recording. It fails if anything was lost.
    pub fn finish(&mut self) -> Result<()> {
        self.workspace.tidy();
        // A full disk may have kept the stop out of the recording.
        if self.is_stopped {
            self.writer()
                .stop()
                .map_err(|cause| self.incomplete(&cause))?;
        }
        self.run_status.failure().map_or(Ok(()), Err)
    }

    /// The error for a recording that could not take its last records.
    pub fn incomplete(&self, cause: &Problem) -> Problem {
        let name = self.path().display();
        Problem::new(format!("{name} lacks the last records: {cause}")).fix(format!(
            "the agents keep them; fetch them with `tidelab resume {name}`"
        ))
    }
}
