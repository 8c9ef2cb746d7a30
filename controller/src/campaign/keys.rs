//! Prompts without the dashboard. They go to stderr, and a line on stdin answers them.

use std::io::IsTerminal;
use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::sync::{LazyLock, Mutex};

use indicatif::ProgressBar;
use tidelab_models::time::UtcTime;

use crate::recording::{State, View, Writer};
use crate::support::screen::{say, span, warn};

#[derive(Default)]
pub struct Keys {
    /// The cue that was last asked for, and how far its answer has got.
    asked: Option<(u32, Answer)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Answer {
    Awaited,
    /// Enter was pressed, and it would end the campaign.
    Unconfirmed,
    Given,
}

/// The next line on stdin, if one has come. Stdin is left alone until the first call.
pub(super) fn typed_line() -> Option<String> {
    static LINES: LazyLock<Mutex<Receiver<String>>> = LazyLock::new(|| {
        let (sender, lines) = mpsc::channel();
        std::thread::spawn(move || {
            std::io::stdin()
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
        });
        lines.into()
    });
    LINES.lock().ok()?.try_recv().ok()
}

/// What the user is to do in a stage that waits for a key.
pub fn question(stage: &crate::recording::Stage, prompt: &str) -> String {
    match stage.step {
        None => format!("{prompt}. Press Enter when that is done"),
        Some(_) => format!("{prompt}. Press Enter to go on"),
    }
}

impl Keys {
    pub fn attend(&mut self, view: &View, path: &Path, bar: &ProgressBar) {
        let now = view.campaign.latest.unwrap_or(UtcTime(i64::MIN));
        let awaited = view
            .progress
            .awaited(now)
            .filter(|(stage, _)| !view.progress.script.rules[*stage].prompt.is_empty());
        let Some((stage, number)) = awaited.filter(|_| view.campaign.state == State::Running)
        else {
            return;
        };
        // A person's early Enter is a slip, and a script's is its answer.
        let is_a_person = std::io::stdin().is_terminal();
        if self.asked.is_none_or(|(asked, _)| asked != number) {
            while is_a_person && typed_line().is_some() {}
            let limit = view.progress.limit(number).unwrap_or(now);
            let question = question(
                &view.stages[stage],
                &view.progress.script.rules[stage].prompt,
            );
            bar.suspend(|| {
                say(format_args!(
                    ">>> {question}; it waits {} at most.",
                    span(limit.since(now))
                ))
            });
            self.asked = Some((number, Answer::Awaited));
        }
        let Some((_, answer)) = self
            .asked
            .as_mut()
            .filter(|(_, answer)| *answer != Answer::Given)
        else {
            return;
        };
        let Some(line) = typed_line() else { return };
        let is_confirmed = *answer == Answer::Unconfirmed && line.trim().eq_ignore_ascii_case("y");
        if is_a_person && view.progress.ends_the_campaign(number, &view.stages) && !is_confirmed {
            *answer = Answer::Unconfirmed;
            return bar.suspend(|| {
                say(">>> This is the last step. Type y and press Enter to end the campaign.")
            });
        }
        match Writer::open(path).and_then(|mut writer| writer.press_key(number)) {
            Ok(_) => *answer = Answer::Given,
            Err(problem) => bar.suspend(|| warn(format_args!("{problem}; press Enter again"))),
        }
    }
}
