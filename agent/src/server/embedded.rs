//! An agent inside another program: the same gRPC service, over pipes in memory and no port.

use std::io;

use hyper_util::rt::TokioIo;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::{Channel, Endpoint, Server};

use crate::Agent;

/// Serves `agent` for as long as the channel lives.
pub fn channel(agent: &Agent) -> Channel {
    let (connections, incoming) = mpsc::unbounded_channel();
    tokio::spawn(
        Server::builder()
            .serve_with_incoming(agent.service(), UnboundedReceiverStream::new(incoming)),
    );
    let connector = tower::service_fn(move |_| {
        let (ours, theirs) = tokio::io::duplex(256 * 1024);
        let served = connections.send(io::Result::Ok(theirs));
        std::future::ready(
            served
                .map(|()| TokioIo::new(ours))
                .map_err(|_| io::Error::other("the agent has stopped")),
        )
    });
    // The address is never looked up.
    Endpoint::from_static("http://embedded.invalid").connect_with_connector_lazy(connector)
}
