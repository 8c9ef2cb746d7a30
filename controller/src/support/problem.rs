//! What went wrong, where, and what to do about it.

use std::fmt;
use std::io::{self, IsTerminal, Write};
use std::ops::Range;
use std::path::Path;

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource, Report,
};
use tidelab_agent::store::StoreError;

use crate::support::screen::{masked, printable};

/// A longer line is not quoted: it would push the message off the screen.
const LONGEST_QUOTE: usize = 240;

pub type Result<T, E = Problem> = std::result::Result<T, E>;

#[derive(Debug, Clone)]
pub struct Problem {
    message: String,
    fix: Option<String>,
    quote: Option<Box<(Source, Range<usize>)>>,
    status: u8,
}

/// A text file that problems point into.
#[derive(Debug, Clone)]
pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn problem(&self, place: &Range<usize>, message: impl fmt::Display) -> Problem {
        let before = self.text.get(..place.start).unwrap_or_default();
        let problem = Problem::new(format!(
            "{}, line {}: {message}",
            self.name,
            1 + before.matches('\n').count()
        ));
        let rest = &self.text[before.len()..];
        let rest = rest.lines().next().unwrap_or_default();
        let length = before.rsplit('\n').next().map_or(0, str::len) + rest.len();
        let place = before.len()..place.end.clamp(before.len(), before.len() + rest.len());
        Problem {
            quote: (length <= LONGEST_QUOTE).then(|| Box::new((self.clone(), place))),
            ..problem
        }
    }
}

impl Problem {
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            fix: None,
            quote: None,
            status: 1,
        }
    }

    /// The command line is at fault.
    pub fn wrong_call(message: impl Into<String>) -> Self {
        Self {
            status: 2,
            ..Self::new(message)
        }
    }

    /// The reader of the output has gone, as `head` does. That ends the command, and is no failure.
    pub fn nobody_reads() -> Self {
        Self {
            status: 0,
            ..Self::new("the output was closed")
        }
    }

    pub fn fix(self, fix: impl Into<String>) -> Self {
        Self {
            fix: Some(fix.into()),
            ..self
        }
    }

    pub fn reading(path: &Path, cause: &io::Error) -> Self {
        let name = path.display();
        match cause.kind() {
            io::ErrorKind::NotFound => {
                Self::new(format!("there is no file {name}")).fix("check its name and folder")
            }
            io::ErrorKind::IsADirectory => {
                Self::new(format!("{name} is a folder")).fix("name a file")
            }
            _ => Self::new(format!("{name} cannot be read: {cause}"))
                .fix("check its permissions and its disk"),
        }
    }

    pub fn writing(path: &Path, cause: &io::Error) -> Self {
        let problem = Self::new(format!("{} cannot be written: {cause}", path.display()));
        match cause.kind() {
            io::ErrorKind::AlreadyExists => {
                Self::new(format!("{} exists, and is left as it is", path.display()))
                    .fix("give another name with -o")
            }
            io::ErrorKind::NotFound => {
                problem.fix("create its folder first, or give another name with -o")
            }
            _ => problem.fix("check that the folder may be written to, and that its disk has room"),
        }
    }

    pub fn exit_status(&self) -> u8 {
        self.status
    }

    /// On stderr.
    pub fn print(&self) {
        let colour = io::stderr().is_terminal()
            && std::env::var_os("NO_COLOR").is_none_or(|set| set.is_empty());
        let _ = writeln!(io::stderr(), "{}", self.render(colour).trim_end());
    }

    fn render(&self, colour: bool) -> String {
        let mut diagnostic = MietteDiagnostic::new(printable(&self.message));
        diagnostic.help = self.fix.as_deref().map(printable);
        let report = match self.quote.as_deref() {
            Some((source, place)) => {
                Report::new(diagnostic.with_label(LabeledSpan::underline(place.clone())))
                    .with_source_code(NamedSource::new(
                        printable(&source.name),
                        masked(&source.text),
                    ))
            }
            None => Report::new(diagnostic),
        };
        let theme = if colour {
            GraphicalTheme::unicode()
        } else {
            GraphicalTheme::unicode_nocolor()
        };
        let handler = GraphicalReportHandler::new_themed(theme)
            .with_wrap_lines(false)
            .with_context_lines(1);
        let mut text = String::new();
        handler
            .render_report(&mut text, report.as_ref())
            .map_or_else(|_| printable(&self.to_string()), |()| text)
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match &self.fix {
            Some(fix) => write!(formatter, "{}; {fix}", self.message),
            None => formatter.write_str(&self.message),
        }
    }
}

impl std::error::Error for Problem {}

impl From<StoreError> for Problem {
    fn from(error: StoreError) -> Self {
        Self::new(error.to_string())
    }
}

/// The fix for a word that is none of `known`.
pub fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let word: String = word.to_lowercase().chars().take(64).collect();
    let likeness = |candidate: &str| strsim::jaro_winkler(&word, &candidate.to_lowercase());
    match known
        .iter()
        .max_by(|one, other| likeness(one).total_cmp(&likeness(other)))
    {
        Some(nearest) if likeness(nearest) > 0.8 => format!("did you mean `{nearest}`?"),
        Some(_) => format!("use one of: {}", known.join(", ")),
        None => "there is none to choose from".into(),
    }
}
