//! Takes over the terminal, and restores it afterwards, even after a panic.

use std::io::{self, IsTerminal, Stdout};
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::event::{
    self, DisableBracketedPaste, EnableBracketedPaste, Event, KeyEvent, KeyEventKind,
};
use ratatui::crossterm::terminal::{
    EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode,
};
use ratatui::crossterm::{cursor, execute};
use ratatui::style::{Color, Modifier};
use ratatui::{Frame, Terminal};

static TAKEN_OVER: AtomicBool = AtomicBool::new(false);

/// Returns whether standard input and output are a terminal that can show the dashboard.
pub fn is_available() -> bool {
    io::stdout().is_terminal()
        && io::stdin().is_terminal()
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// The terminal in raw mode, on its alternate screen. Dropping this restores it. The inner
/// `Terminal` is never dropped, since ratatui would panic if it found the terminal gone.
pub struct Screen(std::mem::ManuallyDrop<Terminal<CrosstermBackend<Stdout>>>);

impl Screen {
    /// Takes over the terminal.
    pub fn enter() -> io::Result<Self> {
        static HOOK: Once = Once::new();
        // The terminal is restored before a panic's message is printed, or the message would vanish
        // with the alternate screen.
        HOOK.call_once(|| {
            let report = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                restore();
                report(panic);
            }));
        });
        let screen = Self(std::mem::ManuallyDrop::new(Terminal::new(
            CrosstermBackend::new(io::stdout()),
        )?));
        TAKEN_OVER.store(true, Ordering::Relaxed);
        enable_raw_mode()?;
        execute!(io::stdout(), EnterAlternateScreen)?;
        // Some consoles of Windows cannot mark what is pasted.
        let _ = execute!(io::stdout(), EnableBracketedPaste);
        Ok(screen)
    }

    /// Draws one frame, without colours if `NO_COLOR` is set.
    pub fn draw(&mut self, draw: impl FnOnce(&mut Frame)) -> io::Result<()> {
        if !TAKEN_OVER.load(Ordering::Relaxed) {
            return Err(io::Error::other("a panic took the terminal back"));
        }
        let is_plain = std::env::var_os("NO_COLOR").is_some_and(|set| !set.is_empty());
        let paint = |frame: &mut Frame| {
            draw(frame);
            for cell in frame.buffer_mut().content.iter_mut().filter(|_| is_plain) {
                cell.modifier.set(
                    Modifier::REVERSED,
                    cell.bg != Color::Reset || cell.modifier.contains(Modifier::REVERSED),
                );
                cell.fg = Color::Reset;
                cell.bg = Color::Reset;
            }
        };
        self.0.draw(paint).map(drop)
    }

    /// Waits this long for a key, and returns all that have been pressed. Pasted text is left out.
    pub fn keys(&mut self, wait: Duration) -> io::Result<Vec<KeyEvent>> {
        Ok(self
            .input(wait)?
            .iter()
            .filter_map(Event::as_key_event)
            .collect())
    }

    /// As [`keys`](Self::keys), with the text that was pasted.
    pub(super) fn input(&mut self, mut wait: Duration) -> io::Result<Vec<Event>> {
        let mut input = Vec::new();
        while event::poll(std::mem::replace(&mut wait, Duration::from_millis(1)))? {
            match event::read()? {
                Event::Key(key) if key.kind == KeyEventKind::Release => {}
                event @ (Event::Key(_) | Event::Paste(_)) => input.push(event),
                _ => {}
            }
        }
        Ok(input)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        restore();
    }
}

fn restore() {
    if TAKEN_OVER.swap(false, Ordering::Relaxed) {
        let _ = disable_raw_mode();
        let _ = execute!(io::stdout(), DisableBracketedPaste);
        let _ = execute!(io::stdout(), LeaveAlternateScreen, cursor::Show);
    }
}
