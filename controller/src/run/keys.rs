//! Prompts without the dashboard. They go to stderr, and a line on stdin answers them.

use std::io::IsTerminal;
use std::path::Path;
use std::sync::mpsc::{self, Receiver};

use indicatif::ProgressBar;
use tidelab_models::time::UtcTime;

use crate::recording::{View, Writer};
use crate::screen::{say, span, warn};

#[derive(Default)]
pub struct Keys {
    /// Stdin is left alone until the first prompt.
    lines: Option<Receiver<()>>,
    /// The cue that was last asked for, and whether it has been answered.
    asked: Option<(u32, bool)>,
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
        let awaited =
            view.progress.awaited(now).filter(|(stage, _)| !view.progress.script.rules[*stage].prompt.is_empty());
        let Some((stage, number)) = awaited else { return };
        let lines = self.lines.get_or_insert_with(|| {
            let (sender, lines) = mpsc::channel();
            std::thread::spawn(move || {
                std::io::stdin().lines().map_while(Result::ok).try_for_each(|_| sender.send(()))
            });
            lines
        });
        if self.asked.is_none_or(|(asked, _)| asked != number) {
            // A person's early Enter is a slip, and a script's is its answer.
            if std::io::stdin().is_terminal() {
                lines.try_iter().for_each(drop);
            }
            let limit = view.progress.limit(number).unwrap_or(now);
            let question = question(&view.stages[stage], &view.progress.script.rules[stage].prompt);
            bar.suspend(|| say(format_args!(">>> {question}; it waits {} at most.", span(limit.since(now)))));
            self.asked = Some((number, false));
        }
        if self.asked == Some((number, false)) && lines.try_recv().is_ok() {
            match Writer::open(path).and_then(|mut writer| writer.press_key(number)) {
                Ok(_) => self.asked = Some((number, true)),
                Err(problem) => bar.suspend(|| warn(format_args!("{problem}; press Enter again"))),
            }
        }
    }
}
