//! `tidelab replay`.

use std::path::PathBuf;

use super::compare;
use super::inputs::refuse_inputs;
use crate::dashboard::{Dashboard, View, picture, terminal};
use crate::plan::Plan;
use crate::recording::Recording;
use crate::support::input::time::moment;
use crate::support::output::{Output, refuse_other_format};
use crate::support::problem::{Problem, Result};
use crate::support::signals::Signals;

#[derive(clap::Args)]
pub struct Arguments {
    /// A recording. Without a terminal, its last frame is printed
    file: PathBuf,
    /// Predict from this plan in place of the recording's own
    #[arg(long)]
    plan: Option<PathBuf>,
    /// The view to open
    #[arg(long, value_enum, default_value = "overview")]
    view: View,
    /// The moment to open at, in the site's zone
    #[arg(long, value_name = "TIME")]
    at: Option<String>,
    /// Write that one frame as a picture
    #[arg(short, long, value_name = "PICTURE.svg")]
    output: Option<PathBuf>,
    /// The size of a frame that is printed or written, in characters
    #[arg(long, value_name = "WxH", default_value = "100x36", value_parser = size)]
    size: (u16, u16),
}

fn size(text: &str) -> Result<(u16, u16), &'static str> {
    let side = |text: &str| text.parse().ok().filter(|side| (1..=500).contains(side));
    text.split_once('x')
        .and_then(|(width, height)| side(width).zip(side(height)))
        .ok_or("write it as 120x40, up to 500 each way")
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let Arguments {
        file,
        plan,
        view,
        at,
        output,
        size: (width, height),
    } = arguments;
    if json {
        return compare::run(
            compare::Arguments {
                file,
                plan,
                fit: false,
                bins: None,
                known: Vec::new(),
            },
            json,
        );
    }
    let open = if output.is_none() && terminal::is_available() {
        Dashboard::open_at_once
    } else {
        Dashboard::open
    };
    let plan = plan.as_deref().map(Plan::load).transpose()?;
    if let Some(path) = &output {
        refuse_inputs(path, &file, &Recording::open(&file)?.view()?, plan.as_ref())?;
        refuse_other_format(path, &["svg"], "SVG")?;
    }
    let mut dashboard = open(&file, plan)?;
    let at = at
        .map(|at| moment(&at, dashboard.zone()))
        .transpose()
        .map_err(|why| Problem::wrong_call(format!("--at: {why}")))?;
    dashboard.open_view(view);
    if let Some(time) = at {
        dashboard.seek(time);
    }
    if let Some(path) = output {
        let picture = picture::svg(&dashboard.buffer(width, height));
        let mut output = Output::replacing(&path, &[])?;
        output.lines(picture.lines())?;
        return output.finish();
    }
    if !terminal::is_available() {
        return Output::stdout().lines(dashboard.frame(width, height));
    }
    if at.is_none() {
        dashboard.rewind();
    }
    dashboard.show(None, &Signals::catch()).map_err(|cause| {
        Problem::new(format!("the terminal failed: {cause}"))
            .fix("add `| cat` to print the last frame as text")
    })
}
