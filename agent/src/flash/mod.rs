//! Writes firmware to a board: checks the image, runs the agent's flasher, and asks the board what
//! it now runs.

mod flasher;
mod image;
pub mod settings;

use std::fs;
use std::path::Path;
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use tidelab_models::time::AgentTime;
use tidelab_proto::host::agent::{FlashRequest, Flashed, Identity, PortOptions};

pub use self::image::Image;
use crate::clock::{Clock, SystemClock, sleep_towards};
use crate::drivers::{Kind, Output, Report};
use crate::identify::identify;
use crate::port::{self, Binding, Connection};
use crate::server::limits::REQUEST_BYTES;

/// The most bytes that an image may have. It leaves room for the rest of the request.
pub const LARGEST_IMAGE: usize = REQUEST_BYTES - 8192;
/// How long a board may take to restart, and its port to come back.
const RESTART_TIMEOUT: Duration = Duration::from_secs(15);
const ASK_EVERY: Duration = Duration::from_millis(300);
/// The longest that an agent takes, once it has the image.
pub const PATIENCE: Duration = flasher::TIMEOUT
    .saturating_add(RESTART_TIMEOUT)
    .saturating_add(Duration::from_secs(15));

/// The digest that a request to flash must give for its image.
pub fn sha256(image: &[u8]) -> Vec<u8> {
    digest(&SHA256, image).as_ref().into()
}

/// `fallback` is a board and its flasher, for when the settings in `state` name none.
pub(crate) async fn flash(
    state: &Path,
    fallback: Option<&(String, Vec<String>)>,
    request: FlashRequest,
) -> Result<Flashed, String> {
    let FlashRequest {
        port,
        image: bytes,
        sha256: promised,
    } = request;
    if sha256(&bytes) != promised {
        return Err(
            "the image does not match its SHA-256, so it was not written. Send it again".into(),
        );
    }
    let image = Image::inspect(&bytes).map_err(|why| format!("the image {why}"))?;
    let fallback = fallback
        .filter(|(board, _)| *board == image.board)
        .map(|(_, words)| words.clone());
    let words = settings::flasher(state, &image.board)?.or(fallback);
    let words = words.ok_or_else(|| settings::lacks_flasher(state, &image.board))?;

    // The flasher gets the device's own name, and only that of a serial port which is free.
    drop(port::open(&port, 115_200).map_err(|error| error.to_string())?);
    let device = fs::canonicalize(&port).unwrap_or_else(|_| port.as_str().into());
    let binding = Binding::new(&port, &port::present());
    // A blank or broken board answers nothing, and needs flashing all the more.
    let before = identify(&port).await.ok();
    if let Some(node) = before
        .as_ref()
        .filter(|node| node.driver == "tidelab" && node.board != image.board)
    {
        return Err(format!(
            "the board on {port} is {}, and the image is for {}. Give its own image",
            node.board, image.board
        ));
    }

    let file = state.join("image").with_extension(image.extension);
    fs::write(&file, &bytes).map_err(|cause| {
        format!(
            "{} cannot be written: {cause}. Free some space",
            file.display()
        )
    })?;
    let began = SystemClock.now();
    let outcome = flasher::run(&words, &device, &file, &state.join("flasher.log")).await;
    let _ = fs::remove_file(&file);
    outcome?;
    Ok(Flashed {
        before,
        after: Some(confirm(&port, &binding, &image, began).await?),
    })
}

/// Waits until the board has restarted with the image, and returns its identity.
async fn confirm(
    port: &str,
    binding: &Binding,
    image: &Image,
    began: AgentTime,
) -> Result<Identity, String> {
    let limit = SystemClock.now() + RESTART_TIMEOUT;
    let mut last = None;
    while SystemClock.now() < limit {
        // Other firmware may have had another identity on USB.
        let name = binding
            .in_socket(port::present)
            .unwrap_or_else(|| port.into());
        match probe(&name, limit).await {
            Some((node, booted))
                if (&node.board, &node.firmware) == (&image.board, &image.version)
                    && booted >= began =>
            {
                return Ok(node);
            }
            answer => last = answer.or(last),
        }
        tokio::time::sleep(ASK_EVERY).await;
    }
    Err(match last {
        Some((node, _)) if node.firmware != image.version => {
            format!(
                "the flasher ended well, but the node runs {} and not {}. \
                 Check that the flasher writes to {port}",
                node.firmware, image.version
            )
        }
        Some(_) => {
            format!(
                "the flasher ended well, but the node never restarted. \
                 Check that the flasher writes to {port}"
            )
        }
        None => format!(
            "the flasher ended well, but no node answers on {port}. Press its reset button, \
             and run `tidelab devices`"
        ),
    })
}

/// Who answers on the port, and when it booted.
async fn probe(port: &str, limit: AgentTime) -> Option<(Identity, AgentTime)> {
    let kind = Kind::named("tidelab")?;
    let clock = SystemClock;
    let mut connection = Connection::open(port, kind, &PortOptions::default()).ok()?;
    let mut driver = (kind.new)();
    let mut out = Output::default();
    let mut buffer = [0; 4096];
    let mut next = clock.now();
    while clock.now() < limit {
        if clock.now() >= next {
            driver.probe(clock.now(), &mut out);
            next = clock.now() + ASK_EVERY;
        }
        connection.send(None, std::mem::take(&mut out.bytes)).ok()?;
        tokio::select! {
            bytes = connection.receive(&mut buffer) => {
                driver.receive(clock.now(), bytes.ok()?, &mut out);
            }
            () = sleep_towards(&clock, Some(next)) => {}
        }
        if let [.., Report::Booted(boot), Report::Identified(node)] = out.reports.as_slice() {
            return Some((
                node.clone(),
                clock.now().offset(boot.age_us.saturating_neg()),
            ));
        }
    }
    None
}
