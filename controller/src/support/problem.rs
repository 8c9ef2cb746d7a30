//! The controller's error type, which says what went wrong, where, and what to do about it.

use std::error::Error;
use std::fmt;
use std::io::{self, IsTerminal, Write};
use std::ops::Range;
use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::Arc;

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource, Report,
};
use tidelab_agent::store::StoreError;

use crate::support::screen::{masked, printable};

/// The longest line that is quoted, in bytes. A longer one would push the message off the screen.
const LONGEST_QUOTE: usize = 240;

/// A result whose error is a [`Problem`], unless another type is named.
pub type Result<T, E = Problem> = std::result::Result<T, E>;

/// An error that says what went wrong, where, and what to do about it.
///
/// `Display` gives the message and the advice on one line. The wording is for people and may
/// change, so a program should look at [`kind`](Self::kind) instead. [`Error::source`] gives the
/// underlying error, if there is one.
#[derive(Debug, Clone)]
pub struct Problem {
    kind: ProblemKind,
    message: String,
    fix: Option<String>,
    /// The file that is at fault, and the bytes in it to underline.
    quote: Option<Box<(Source, Range<usize>)>>,
    cause: Option<Arc<Cause>>,
}

/// An underlying error. It is never changed once stored, so a panic cannot leave it half updated.
type Cause = AssertUnwindSafe<Box<dyn Error + Send + Sync>>;

/// The class of a [`Problem`], for programs that handle some errors differently from others.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ProblemKind {
    /// A plan, a log or another input is not valid, or is the wrong kind of file.
    InvalidInput,
    /// The command line is wrong.
    WrongCall,
    /// A file, a folder or a part of a recording does not exist.
    NotFound,
    /// A file exists already, and was left as it is.
    AlreadyExists,
    /// A file may not be opened or written.
    PermissionDenied,
    /// The disk, or the user's quota on it, is full.
    DiskFull,
    /// Another program is using the file or folder.
    Busy,
    /// A file is corrupt or cut short.
    Damaged,
    /// A newer version of tidelab wrote the file.
    NewerFormat,
    /// A file or a value is larger than can be handled.
    TooLarge,
    /// There is not enough memory.
    OutOfMemory,
    /// The work was interrupted, and may be tried again.
    Interrupted,
    /// The program that read the output has closed it. This is not a failure.
    OutputClosed,
    /// Reading or writing failed for another reason.
    Io,
    /// Something happened that points to a bug in tidelab.
    Internal,
    /// The problem has not been classified. A later version may give it a more exact kind.
    Other,
}

impl ProblemKind {
    fn of_io(error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self::NotFound,
            io::ErrorKind::AlreadyExists => Self::AlreadyExists,
            io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => {
                Self::PermissionDenied
            }
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::DiskFull,
            io::ErrorKind::ResourceBusy => Self::Busy,
            io::ErrorKind::IsADirectory | io::ErrorKind::NotADirectory => Self::InvalidInput,
            io::ErrorKind::FileTooLarge => Self::TooLarge,
            io::ErrorKind::OutOfMemory => Self::OutOfMemory,
            io::ErrorKind::Interrupted => Self::Interrupted,
            _ => Self::Io,
        }
    }
}

/// A text file that a problem can quote.
#[derive(Debug, Clone)]
pub struct Source {
    /// The file's name, as messages show it.
    pub name: String,
    /// The whole text of the file.
    pub text: String,
}

impl Source {
    /// Creates a problem that names the line of the bytes at `place`, and underlines them.
    pub fn problem(&self, place: &Range<usize>, message: impl fmt::Display) -> Problem {
        let before = self.text.get(..place.start).unwrap_or_default();
        let problem = Problem::invalid_input(format!(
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
    /// Creates a problem of the kind [`ProblemKind::Other`], with no advice.
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            kind: ProblemKind::Other,
            message: message.into(),
            fix: None,
            quote: None,
            cause: None,
        }
    }

    /// Creates a problem for which the content of an input is at fault.
    pub(crate) fn invalid_input(message: impl Into<String>) -> Self {
        Self::new(message).with_kind(ProblemKind::InvalidInput)
    }

    /// Creates a problem for which the command line is at fault.
    pub fn wrong_call(message: impl Into<String>) -> Self {
        Self::new(message).with_kind(ProblemKind::WrongCall)
    }

    /// Creates the problem that ends a command when the reader of its output has gone, as `head`
    /// does. Its exit status is 0.
    pub fn nobody_reads() -> Self {
        Self::new("the output was closed").with_kind(ProblemKind::OutputClosed)
    }

    /// Sets the kind, which also decides the exit status.
    pub(crate) fn with_kind(self, kind: ProblemKind) -> Self {
        Self { kind, ..self }
    }

    /// Sets the error that [`Error::source`] returns. The message does not change.
    pub(crate) fn caused_by(self, cause: impl Error + Send + Sync + 'static) -> Self {
        let cause: Cause = AssertUnwindSafe(Box::new(cause));
        Self {
            cause: Some(Arc::new(cause)),
            ..self
        }
    }

    /// Takes the kind and the source from an I/O error. That cannot be cloned, so the source is a
    /// copy with the same code and message.
    fn caused_by_io(self, cause: &io::Error) -> Self {
        let copy = match cause.raw_os_error() {
            Some(code) => io::Error::from_raw_os_error(code),
            None => io::Error::new(cause.kind(), cause.to_string()),
        };
        self.with_kind(ProblemKind::of_io(cause)).caused_by(copy)
    }

    /// Adds advice on what to do, in place of any earlier advice.
    pub fn fix(self, fix: impl Into<String>) -> Self {
        Self {
            fix: Some(fix.into()),
            ..self
        }
    }

    /// Creates the problem of a file that could not be read. `cause` decides its kind.
    pub fn reading(path: &Path, cause: &io::Error) -> Self {
        let name = path.display();
        let problem = match cause.kind() {
            io::ErrorKind::NotFound => {
                Self::new(format!("there is no file {name}")).fix("check its name and folder")
            }
            io::ErrorKind::IsADirectory => {
                Self::new(format!("{name} is a folder")).fix("name a file")
            }
            _ => Self::new(format!("{name} cannot be read: {cause}"))
                .fix("check its permissions and its disk"),
        };
        problem.caused_by_io(cause)
    }

    /// Creates the problem of a file that could not be written. `cause` decides its kind.
    pub fn writing(path: &Path, cause: &io::Error) -> Self {
        let problem = Self::new(format!("{} cannot be written: {cause}", path.display()));
        let problem = match cause.kind() {
            io::ErrorKind::AlreadyExists => {
                Self::new(format!("{} exists, and is left as it is", path.display()))
                    .fix("give another name with -o")
            }
            io::ErrorKind::NotFound => {
                problem.fix("create its folder first, or give another name with -o")
            }
            _ => problem.fix("check that the folder may be written to, and that its disk has room"),
        };
        problem.caused_by_io(cause)
    }

    /// Returns the class of the problem.
    pub fn kind(&self) -> ProblemKind {
        self.kind
    }

    /// Returns the status that the program exits with: 2 for a wrong command line, 0 for a closed
    /// output, and otherwise 1.
    pub fn exit_status(&self) -> u8 {
        match self.kind {
            ProblemKind::OutputClosed => 0,
            ProblemKind::WrongCall => 2,
            _ => 1,
        }
    }

    /// Prints the problem on stderr, with any quoted line. It uses colour on a terminal, unless
    /// `NO_COLOR` is set.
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

impl Error for Problem {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        let AssertUnwindSafe(cause) = self.cause.as_deref()?;
        Some(&**cause)
    }
}

impl From<StoreError> for Problem {
    fn from(error: StoreError) -> Self {
        let kind = match &error {
            StoreError::Io { cause, .. } => ProblemKind::of_io(cause),
            StoreError::Newer { .. } => ProblemKind::NewerFormat,
            StoreError::Damaged { .. } | StoreError::Identity { .. } => ProblemKind::Damaged,
            StoreError::InUse { .. } => ProblemKind::Busy,
        };
        Self::new(error.to_string())
            .with_kind(kind)
            .caused_by(error)
    }
}

/// Returns advice for a word that is none of `known`: the most similar one, or else the whole list.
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

#[cfg(test)]
mod tests {
    use std::panic::{RefUnwindSafe, UnwindSafe};

    use super::*;

    #[test]
    fn a_problem_can_be_cloned_and_can_cross_threads_and_panics() {
        fn check<T: Clone + Send + Sync + UnwindSafe + RefUnwindSafe>() {}
        check::<Problem>();
    }

    #[test]
    fn each_constructor_sets_its_kind_and_exit_status() {
        let source = Source {
            name: "plan.toml".into(),
            text: "name = 1".into(),
        };
        for (problem, kind, status) in [
            (Problem::new("no"), ProblemKind::Other, 1),
            (Problem::wrong_call("no"), ProblemKind::WrongCall, 2),
            (Problem::nobody_reads(), ProblemKind::OutputClosed, 0),
            (source.problem(&(7..8), "no"), ProblemKind::InvalidInput, 1),
        ] {
            let problem = problem.fix("try again");
            assert_eq!(problem.kind(), kind);
            assert_eq!(problem.exit_status(), status);
            assert!(problem.source().is_none());
        }
    }

    #[test]
    fn an_io_error_gives_the_kind_and_is_the_source() {
        let path = Path::new("log.csv");
        for (io_kind, kind) in [
            (io::ErrorKind::NotFound, ProblemKind::NotFound),
            (io::ErrorKind::AlreadyExists, ProblemKind::AlreadyExists),
            (
                io::ErrorKind::PermissionDenied,
                ProblemKind::PermissionDenied,
            ),
            (io::ErrorKind::StorageFull, ProblemKind::DiskFull),
            (io::ErrorKind::TimedOut, ProblemKind::Io),
        ] {
            let cause = io::Error::from(io_kind);
            for problem in [
                Problem::reading(path, &cause),
                Problem::writing(path, &cause),
            ] {
                assert_eq!(problem.kind(), kind);
                let source: &io::Error = problem.source().unwrap().downcast_ref().unwrap();
                assert_eq!(source.kind(), io_kind);
            }
        }
    }

    #[test]
    fn the_source_keeps_the_code_of_the_operating_system() {
        let problem = Problem::reading(Path::new("log.csv"), &io::Error::from_raw_os_error(5));
        let source: &io::Error = problem.source().unwrap().downcast_ref().unwrap();
        assert_eq!(source.raw_os_error(), Some(5));
    }

    #[test]
    fn a_store_error_gives_the_kind_and_is_the_source() {
        let path = || "state".into();
        let full = StoreError::Io {
            path: path(),
            cause: io::ErrorKind::StorageFull.into(),
        };
        let newer = StoreError::Newer {
            path: path(),
            version: 9,
            known: 2,
        };
        for (error, kind) in [
            (full, ProblemKind::DiskFull),
            (newer, ProblemKind::NewerFormat),
            (StoreError::Damaged { path: path() }, ProblemKind::Damaged),
            (StoreError::InUse { path: path() }, ProblemKind::Busy),
        ] {
            let message = error.to_string();
            let problem = Problem::from(error);
            assert_eq!(problem.kind(), kind);
            assert_eq!(problem.to_string(), message);
            assert!(problem.source().unwrap().is::<StoreError>());
        }
    }

    #[test]
    fn the_source_is_not_printed() {
        let plain = Problem::new("it failed").fix("try again");
        let caused = plain.clone().caused_by(io::Error::other("the reason"));
        assert_eq!(caused.to_string(), "it failed; try again");
        assert_eq!(caused.render(false), plain.render(false));
    }
}
