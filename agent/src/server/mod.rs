//! The agent's gRPC service: on the network, always under TLS, or inside another program.

pub mod embedded;
mod gate;
mod identity;
pub mod limits;
mod refusal_log;
mod service;

use std::convert::Infallible;
use std::time::Duration;

use hyper::server::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep};
use tokio_rustls::TlsAcceptor;
use tonic::service::interceptor::InterceptedService;

use self::gate::Gate;
pub use self::identity::{CERTIFICATE_NAME, Identity};
use self::limits::Rate;
use self::refusal_log::RefusalLog;
use crate::agent::Agent;

/// The TCP port that an agent listens on unless it is given another.
pub const DEFAULT_PORT: u16 = 7471;
/// A connection whose controller has slept or crashed is dropped after about twice this.
const KEEP_ALIVE: Duration = Duration::from_secs(20);

/// Serves until it is dropped. Nothing that a peer does ends it.
pub async fn serve(agent: Agent, identity: Identity, listener: TcpListener) -> Infallible {
    let mut tasks = JoinSet::new();
    let mut open = Vec::<(Gate, AbortHandle)>::new();
    let mut rate = Rate::new(limits::CONNECTIONS_A_SECOND);
    let refusals = RefusalLog::new();
    loop {
        while let Err(wait) = rate.admit(Instant::now()) {
            sleep(wait).await;
        }
        let Ok((stream, peer)) = listener.accept().await else {
            continue;
        };
        while tasks.try_join_next().is_some() {}
        open.retain(|(_, task)| !task.is_finished());
        close_oldest(&open);
        let gate = Gate::new(identity.code.clone(), peer, refusals.clone());
        let connection = serve_connection(
            agent.clone(),
            identity.tls.clone().into(),
            gate.clone(),
            stream,
        );
        open.push((gate, tasks.spawn(connection)));
    }
}

/// Makes room for a new connection, so that stale ones never keep it out. Connections that have
/// shown the secret are counted apart, so that unknown clients cannot displace them.
fn close_oldest(open: &[(Gate, AbortHandle)]) {
    for trusted in [false, true] {
        let newest_first = open
            .iter()
            .rev()
            .filter(|(gate, _)| gate.is_trusted() == trusted);
        for (_, task) in newest_first.skip(limits::CONNECTIONS - 1) {
            task.abort();
        }
    }
}

async fn serve_connection(agent: Agent, tls: TlsAcceptor, gate: Gate, stream: TcpStream) {
    let service = TowerToHyperService::new(InterceptedService::new(agent.service(), gate.clone()));
    let served = async {
        // Nagle's delay would pass for an error of the clock.
        stream.set_nodelay(true).ok()?;
        let handshake = tls.accept(stream).await.inspect_err(|cause| {
            gate.log_refusal(format_args!("the TLS handshake failed ({cause})"));
        });
        let stream = TokioIo::new(handshake.ok()?);
        let mut http = http2::Builder::new(TokioExecutor::new());
        http.timer(TokioTimer::new())
            .keep_alive_interval(KEEP_ALIVE)
            .keep_alive_timeout(KEEP_ALIVE);
        http.max_concurrent_streams(limits::CALLS_AT_ONCE)
            .max_header_list_size(limits::HEADER_BYTES);
        http.serve_connection(stream, service).await.ok()
    };
    let is_trusted_in_time = async {
        sleep(limits::TIME_TO_SHOW_SECRET).await;
        gate.is_trusted()
    };
    tokio::select! {
        _ = served => {}
        false = is_trusted_in_time => gate.log_refusal("it showed no secret in time"),
    }
}
