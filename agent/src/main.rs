//! `tidelab-agent`: the agent as a service on a machine of its own.

mod journal;
mod shutdown;

use std::error::Error;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::{Parser, Subcommand};
use etcetera::BaseStrategy;
use tidelab_agent::clock::SystemClock;
use tidelab_agent::server::{DEFAULT_PORT, Identity, serve};
use tidelab_agent::{Agent, discovery, gps, store};
use tokio::net::TcpListener;
use tracing::{error, info, warn};

use self::shutdown::stop_signal;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

/// Drives this machine's radios for a tidelab controller, and keeps their records until it has
/// them.
#[derive(Parser)]
#[command(name = "tidelab-agent", version)]
struct CommandLine {
    #[command(subcommand)]
    command: Option<Command>,
    /// Where to listen. Only this machine can connect by default; 0.0.0.0:7471 lets others in
    #[arg(long, value_name = "HOST:PORT", default_value_t = format!("127.0.0.1:{DEFAULT_PORT}"))]
    listen: String,
    /// The folder for the identity and the spools [default: tidelab-agent in the user's state
    /// folder]
    #[arg(long, value_name = "DIR", global = true)]
    state: Option<PathBuf>,
    /// A GPS receiver to take the time from after a reboot: a serial port, gpsd://HOST or
    /// tcp://HOST:PORT
    #[arg(long, value_name = "SOURCE")]
    gps: Option<gps::Source>,
    /// How long to keep a campaign after a controller has stored it, while the disk has room
    #[arg(long, value_name = "DAYS", default_value_t = 30)]
    keep_days: u16,
    /// A folder on another disk, for the records that a full disk has not taken when the agent is
    /// stopped [default: the home folder, /var/tmp or the temporary folder]
    #[arg(long, value_name = "DIR")]
    rescue: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Command {
    /// Print the code for `tidelab pair`. It is the agent's secret
    Code {
        /// Print it as JSON
        #[arg(long)]
        json: bool,
    },
}

fn main() -> ExitCode {
    let call = CommandLine::parse();
    let _journal = journal::install();
    match run(call) {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            error!("{cause}");
            ExitCode::FAILURE
        }
    }
}

fn run(call: CommandLine) -> Outcome {
    let state = call.state.clone().map_or_else(default_state, Ok)?;
    let identity = Identity::open(&state)?;
    for warning in ["secret", "key.pem"]
        .iter()
        .filter_map(|name| store::exposure(&state.join(name)))
    {
        warn!("{warning}");
    }
    match call.command {
        Some(Command::Code { json: false }) => Ok(writeln!(io::stdout(), "{}", identity.code)?),
        Some(Command::Code { json: true }) => Ok(writeln!(
            io::stdout(),
            "{{\"code\": \"{}\"}}",
            identity.code
        )?),
        None => {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()?;
            let outcome = runtime.block_on(run_service(call, &state, identity));
            runtime.shutdown_background();
            outcome
        }
    }
}

fn default_state() -> Outcome<PathBuf> {
    let folders = etcetera::choose_base_strategy()
        .map_err(|_| "there is no home folder; name a folder with --state")?;
    Ok(folders
        .state_dir()
        .unwrap_or_else(|| folders.data_dir())
        .join("tidelab-agent"))
}

async fn run_service(call: CommandLine, state: &Path, identity: Identity) -> Outcome {
    let stop = stop_signal()?;
    let agent = Agent::open(state, Arc::new(SystemClock))?;
    agent.keep_campaigns_for(Duration::from_secs(u64::from(call.keep_days) * 86_400));
    for problem in agent.problems() {
        warn!("{problem}");
    }
    for campaign in agent.status().campaigns {
        info!("has the campaign {:?} of {}", campaign.name, campaign.owner);
    }
    if let Some(receiver) = call.gps {
        tokio::spawn(gps::follow(receiver, agent.clone(), |state| {
            info!("GPS: {state}")
        }));
    }
    let served = async {
        let listener = bind(&call.listen, &agent).await?;
        let address = listener.local_addr()?;
        let _announcement = discovery::announce(address).unwrap_or_else(|cause| {
            warn!("no mDNS ({cause}); name this agent by its address");
            None
        });
        log_address(address, state);
        match serve(agent.clone(), identity, listener).await {}
    };
    // A controller may still fetch the records that a full disk holds up, so the service goes on
    // meanwhile.
    let stopped = async {
        stop.await;
        shutdown::shut_down(&agent, call.rescue.as_deref()).await
    };
    tokio::select! {
        failed = served => shutdown::shut_down(&agent, call.rescue.as_deref()).await.and(failed),
        outcome = stopped => outcome,
    }
}

/// With a campaign under way, a network that is not up yet is no reason to stop measuring.
async fn bind(listen: &str, agent: &Agent) -> Outcome<TcpListener> {
    let mut has_warned = false;
    loop {
        let problem = match TcpListener::bind(listen).await {
            Ok(listener) => return Ok(listener),
            Err(cause) => {
                format!(
                    "cannot listen on {listen}: {cause}. \
                     Give a free address, as in --listen 0.0.0.0:7471"
                )
            }
        };
        if !agent.is_busy() {
            return Err(problem.into());
        }
        if !std::mem::replace(&mut has_warned, true) {
            warn!("{problem}. The campaign goes on, and the agent keeps trying");
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

fn log_address(address: SocketAddr, state: &Path) {
    info!(
        "tidelab-agent {} listening on {address}",
        env!("CARGO_PKG_VERSION")
    );
    if address.ip().is_loopback() {
        info!(
            "only this machine can connect; for others, add --listen 0.0.0.0:{}",
            address.port()
        );
    }
    info!(
        "for the pairing code, run: tidelab-agent code --state {}",
        state.display()
    );
}
