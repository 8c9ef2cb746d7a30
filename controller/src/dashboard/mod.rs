//! The terminal dashboard. It reads only the recording: the live view is a replay of a growing file.

mod history;
mod keys;
mod panels;
mod playback;
mod snapshot;
pub mod terminal;

use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::crossterm::event::KeyEvent;

use self::history::History;
use self::playback::Playback;
use self::snapshot::{Axis, Snapshot};
use self::terminal::Screen;
use crate::plan::Plan;
use crate::problem::Result;
use crate::recording::{Origin, Recording};
use crate::run::{Running, Wish};
use crate::signals::Signals;

const FRAME: Duration = Duration::from_millis(100);
/// A recording that has not grown for this long has nobody writing to it.
const STALE: Duration = Duration::from_secs(5);

pub struct Dashboard {
    recording: Recording,
    path: String,
    history: History,
    playback: Playback,
    /// The link in the chart.
    selected: Option<(usize, usize)>,
    /// `None` leaves the choice to the data.
    axis: Option<Axis>,
    grew: Option<Instant>,
    /// The user is being asked whether to end the campaign.
    confirming: bool,
    trouble: Option<String>,
    closed: bool,
}

impl Dashboard {
    /// At the recording's end, and following it. `plan` stands in for the recording's own.
    pub fn open(path: &Path, plan: Option<Plan>) -> Result<Self> {
        let recording = Recording::open(path)?;
        let history = History::load(&recording.view()?, plan)?;
        Ok(Self {
            playback: Playback::new(&history.planned()),
            recording,
            path: path.display().to_string(),
            history,
            selected: None,
            axis: None,
            grew: None,
            confirming: false,
            trouble: None,
            closed: false,
        })
    }

    /// A campaign that is over plays from its start. A log is shown whole.
    pub fn rewind(&mut self) {
        if self.history.campaign.state.is_over() && self.history.campaign.origin != Origin::Import {
            self.playback.seek_to(*self.history.recorded().start(), &self.history.recorded());
        }
    }

    /// Reads what has been written since the last call, and plays on by `elapsed`.
    pub fn advance(&mut self, elapsed: Duration) -> Result<()> {
        let latest = self.history.campaign.latest;
        self.history.refresh(&self.recording.view()?)?;
        if self.history.campaign.latest != latest {
            self.grew = Some(Instant::now());
        }
        self.playback.advance(elapsed, &self.history.recorded());
        Ok(())
    }

    pub fn press(&mut self, key: KeyEvent, running: Option<&Running>) {
        keys::press(self, key, running.filter(|running| !running.is_done()));
    }

    /// What the screen shows, as lines of text.
    pub fn frame(&self, width: u16, height: u16) -> Vec<String> {
        let Ok(mut terminal) = Terminal::new(TestBackend::new(width, height));
        let Ok(frame) = terminal.draw(|frame| panels::draw(frame, &Snapshot::take(self, None)));
        crate::plot::lines(frame.buffer)
    }

    /// Takes over the terminal until the user closes it. It stays open after the campaign's end.
    pub fn show(mut self, running: Option<&Running>, signals: &Signals) -> io::Result<()> {
        let (mut screen, mut drawn) = (Screen::enter()?, Instant::now());
        while !self.closed && !signals.terminal_is_gone() {
            match running.filter(|running| !running.is_done()) {
                Some(running) => signals.pass_to(running),
                None if signals.want_an_end() => break,
                None => {}
            }
            let done = running.is_some_and(Running::is_done);
            let unread = self.advance(std::mem::replace(&mut drawn, Instant::now()).elapsed()).err();
            self.trouble = running.and_then(Running::trouble).or(unread.map(|problem| problem.to_string()));
            // The user has asked for the end, or it came unasked and has a message to show.
            if done && (running.map(Running::wished) != Some(Wish::CarryOn) || !self.history.campaign.state.is_over()) {
                break;
            }
            let snapshot = Snapshot::take(&self, running.filter(|_| !done));
            screen.draw(|frame| panels::draw(frame, &snapshot))?;
            screen.keys(FRAME)?.into_iter().for_each(|key| self.press(key, running));
        }
        Ok(())
    }

    fn is_growing(&self) -> bool {
        self.grew.is_some_and(|grew| grew.elapsed() < STALE)
    }

    fn next_model(&mut self) {
        let models = self.history.predictor.models();
        let place = models.iter().position(|model| *model == self.history.model).unwrap_or(0);
        self.history.use_model(models[(place + 1) % models.len()]);
    }
}
