//! The terminal dashboard. It reads only the recording: the live view is a replay of a growing
//! file.

mod history;
mod keys;
mod panels;
pub mod picture;
mod playback;
mod snapshot;
pub mod terminal;

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use chrono_tz::Tz;
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;
use ratatui::crossterm::event::{Event, KeyEvent};
use tidelab_models::time::UtcTime;

use self::history::History;
use self::playback::Playback;
use self::snapshot::{Axis, Snapshot};
use self::terminal::Screen;
use crate::campaign::{Running, StopRequest};
use crate::plan::Plan;
use crate::recording::{self, Origin, Recording};
use crate::support::problem::Result;
use crate::support::signals::Signals;

/// The longest wait for a key between two frames.
const FRAME: Duration = Duration::from_millis(100);
/// On the screen, a long recording is read for this long between frames.
const READING_PER_FRAME: Duration = Duration::from_millis(40);
/// A recording that has not grown for this long has nobody writing to it.
const STALE: Duration = Duration::from_secs(5);

/// One of the dashboard's pages.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum View {
    Overview,
    Link,
    Map,
    Network,
    Events,
}

impl View {
    /// The views and their names, in the order of their keys.
    pub const ALL: [(Self, &str); 5] = [
        (Self::Overview, "overview"),
        (Self::Link, "link"),
        (Self::Map, "map"),
        (Self::Network, "network"),
        (Self::Events, "events"),
    ];
}

/// The open question or text box, which takes the next key.
#[derive(Debug, Clone, Default, PartialEq)]
enum Dialogue {
    #[default]
    None,
    Help,
    ConfirmEnd,
    /// Asks whether to give this cue before its route is done.
    ConfirmSkip(u32),
    /// Asks whether to give this cue, which ends the last step.
    ConfirmLast(u32),
    Note(UtcTime, String),
}

/// An open recording, with the moment and the view that the user has chosen.
pub struct Dashboard {
    recording: Recording,
    path: PathBuf,
    history: History,
    playback: Playback,
    view: View,
    /// The ends of the link that the chart shows.
    selected: Option<(usize, usize)>,
    /// How far the list of nodes or of events is scrolled.
    scroll: usize,
    /// The chart's horizontal axis. With `None`, it is chosen to suit the data.
    axis: Option<Axis>,
    /// When the recording was last seen to grow.
    last_growth: Option<Instant>,
    dialogue: Dialogue,
    /// The keys of the alarms that the user has hidden.
    silenced: HashSet<String>,
    /// Why the recording cannot be read or written at present.
    trouble: Option<String>,
    /// Why the last note or cue was not stored.
    refusal: Option<String>,
    /// How often the run had moved to another file when the recording was last opened.
    moves: usize,
    has_written: bool,
    closed: bool,
}

impl Dashboard {
    /// Opens a recording at its end, and follows it as it grows. `plan` replaces the recording's
    /// own.
    pub fn open(path: &Path, plan: Option<Plan>) -> Result<Self> {
        Self::open_by(path, plan, None)
    }

    /// Like [`open`](Self::open), but reads only the start of a long recording now, and the rest
    /// while it is [shown](Self::show).
    pub fn open_at_once(path: &Path, plan: Option<Plan>) -> Result<Self> {
        Self::open_by(path, plan, Some(Instant::now() + READING_PER_FRAME))
    }

    fn open_by(path: &Path, plan: Option<Plan>, deadline: Option<Instant>) -> Result<Self> {
        let recording = Recording::open(path)?;
        let view = recording.view()?;
        let mut history = History::new(&view, plan)?;
        history.refresh(&view, deadline)?;
        history
            .links
            .total_up_to(&view, &history.predictor, *history.recorded().end())?;
        drop(view);
        Ok(Self {
            playback: Playback::new(&history.planned()),
            recording,
            path: path.into(),
            history,
            view: View::Overview,
            selected: None,
            scroll: 0,
            axis: None,
            last_growth: None,
            dialogue: Dialogue::None,
            silenced: HashSet::new(),
            trouble: None,
            refusal: None,
            moves: 0,
            has_written: false,
            closed: false,
        })
    }

    /// Goes to the start of a campaign that is over. An imported log stays at its end.
    pub fn rewind(&mut self) {
        if self.history.campaign.state.is_over() && self.history.campaign.origin != Origin::Import {
            self.seek(*self.history.recorded().start());
        }
    }

    /// Goes to a moment of the recording.
    pub fn seek(&mut self, time: UtcTime) {
        self.playback.seek_to(time, &self.history.recorded());
        self.catch_up();
    }

    /// Changes the view, and scrolls to its top.
    pub fn open_view(&mut self, view: View) {
        self.view = view;
        self.scroll = 0;
    }

    /// Returns the time zone of the plan's site, or UTC if there is no plan.
    pub fn zone(&self) -> Tz {
        self.history
            .predictor
            .plan
            .as_ref()
            .map_or(Tz::UTC, |plan| plan.zone)
    }

    /// Reads what has been written since the last call, and plays on by `elapsed`.
    pub fn advance(&mut self, elapsed: Duration) -> Result<()> {
        self.advance_by(elapsed, None)
    }

    /// Reads what is new without playing on. A failure is kept to be shown, and is not returned.
    fn catch_up(&mut self) {
        let deadline = Some(Instant::now()).filter(|_| self.history.share_read.is_some());
        self.trouble = self
            .advance_by(Duration::ZERO, deadline)
            .err()
            .map(|problem| problem.to_string());
    }

    fn advance_by(&mut self, elapsed: Duration, deadline: Option<Instant>) -> Result<()> {
        let latest = self.history.campaign.latest;
        let view = self.recording.view()?;
        self.history.refresh(&view, deadline)?;
        if self.history.campaign.latest != latest {
            self.last_growth = Some(Instant::now());
        }
        self.playback.advance(elapsed, &self.history.recorded());
        let now = self.now();
        self.history
            .links
            .total_up_to(&view, &self.history.predictor, now)?;
        if !self.silenced.is_empty() {
            // An alarm that has cleared is shown again if it comes back.
            let active: Vec<String> = snapshot::alarms(self)
                .into_iter()
                .map(|alarm| alarm.key)
                .collect();
            self.silenced.retain(|key| active.contains(key));
        }
        Ok(())
    }

    /// Acts on a key. `running` is the campaign that this program is carrying out, if any.
    pub fn press(&mut self, key: KeyEvent, running: Option<&Running>) {
        keys::press(self, key, running.filter(|running| !running.is_done()));
        self.catch_up();
    }

    /// Draws the present moment into a buffer of this many columns and rows.
    pub fn buffer(&self, width: u16, height: u16) -> Buffer {
        let Ok(mut terminal) = Terminal::new(TestBackend::new(width, height));
        let Ok(frame) = terminal.draw(|frame| panels::draw(frame, &Snapshot::take(self, None)));
        frame.buffer.clone()
    }

    /// Returns what the screen shows, as lines of text.
    pub fn frame(&self, width: u16, height: u16) -> Vec<String> {
        crate::support::plot::lines(&self.buffer(width, height))
    }

    /// Takes over the terminal until the user closes it. It stays open after the campaign's end.
    pub fn show(mut self, running: Option<&Running>, signals: &Signals) -> io::Result<()> {
        let mut screen = Screen::enter()?;
        let mut drawn = Instant::now();
        while !self.closed && !signals.terminal_is_gone() {
            match running.filter(|running| !running.is_done()) {
                Some(running) => signals.pass_to(running),
                None if signals.want_an_end() => break,
                None => {}
            }
            let done = running.is_some_and(Running::is_done);
            if let Some(running) = running {
                self.follow_file(running);
            }
            let elapsed = std::mem::replace(&mut drawn, Instant::now()).elapsed();
            let unread = self
                .advance_by(elapsed, Some(drawn + READING_PER_FRAME))
                .err();
            let wait = if self.history.share_read.is_some() && unread.is_none() {
                Duration::ZERO
            } else {
                FRAME
            };
            self.trouble = running
                .and_then(Running::trouble)
                .or(unread.map(|problem| problem.to_string()));
            // The dashboard closes if the user asked for the end, or if the run ended early and has
            // a message to print.
            let is_end_requested = || running.map(Running::requested) != Some(StopRequest::CarryOn);
            if done && (is_end_requested() || !self.history.campaign.state.is_over()) {
                break;
            }
            let snapshot = Snapshot::take(&self, running.filter(|_| !done));
            screen.draw(|frame| panels::draw(frame, &snapshot))?;
            for input in screen.input(wait)? {
                match input {
                    Event::Key(key) => {
                        keys::press(&mut self, key, running.filter(|running| !running.is_done()))
                    }
                    Event::Paste(text) => keys::paste(&mut self, &text),
                    _ => {}
                }
            }
        }
        if self.has_written && self.history.campaign.state.is_over() {
            drop(self.recording);
            recording::seal(&self.path);
        }
        Ok(())
    }

    /// Opens the recording again if the run has moved to another file, which holds all the old
    /// records.
    fn follow_file(&mut self, running: &Running) {
        let moves = running.moves();
        if moves != self.moves
            && let Ok(recording) = Recording::open(&running.present_path())
        {
            self.recording = recording;
            self.path = running.present_path();
            self.moves = moves;
        }
    }

    fn now(&self) -> UtcTime {
        self.playback.cursor(&self.history.recorded())
    }

    fn is_growing(&self) -> bool {
        self.last_growth
            .is_some_and(|last_growth| last_growth.elapsed() < STALE)
    }

    /// Returns the stage and the cue that a key could end now, whatever moment is shown.
    fn awaited(&self) -> Option<(usize, u32)> {
        let campaign = &self.history.campaign;
        let latest = campaign
            .latest
            .filter(|_| campaign.origin == Origin::Field && self.is_growing())?;
        self.history.progress.awaited(latest)
    }

    fn next_model(&mut self) {
        let models = self.history.predictor.models();
        let place = models
            .iter()
            .position(|model| *model == self.history.model)
            .unwrap_or(0);
        self.history.use_model(models[(place + 1) % models.len()]);
    }
}
