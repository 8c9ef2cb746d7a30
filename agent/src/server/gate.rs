//! Lets through only the calls that carry the pairing code.

use std::fmt::Display;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use tokio::time::Instant;
use tonic::service::Interceptor;
use tonic::{Request, Status};

use super::limits::{CALLS_A_SECOND, Rate};
use super::refusal_log::RefusalLog;
use crate::pairing::Code;

/// Checks the calls of one connection, before any of a call's message is read.
#[derive(Clone)]
pub struct Gate(Arc<Shared>);

struct Shared {
    code: Code,
    rate: Mutex<Rate>,
    trusted: AtomicBool,
    peer: SocketAddr,
    refusals: RefusalLog,
    has_logged_refusal: AtomicBool,
}

impl Gate {
    pub fn new(code: Code, peer: SocketAddr, refusals: RefusalLog) -> Self {
        Self(Arc::new(Shared {
            code,
            rate: Mutex::new(Rate::new(CALLS_A_SECOND)),
            trusted: AtomicBool::new(false),
            peer,
            refusals,
            has_logged_refusal: AtomicBool::new(false),
        }))
    }

    /// Whether some call has shown the secret. Each later one must still show it.
    pub fn is_trusted(&self) -> bool {
        self.0.trusted.load(Ordering::Relaxed)
    }

    /// Logs why the client is refused. Only a connection's first refusal is logged.
    pub fn log_refusal(&self, reason: impl Display) {
        if !self.0.has_logged_refusal.swap(true, Ordering::Relaxed) {
            self.0.refusals.add(self.0.peer, reason);
        }
    }

    fn is_over_rate(&self) -> bool {
        let mut rate = self.0.rate.lock().unwrap_or_else(PoisonError::into_inner);
        rate.admit(Instant::now()).is_err()
    }
}

impl Interceptor for Gate {
    fn call(&mut self, request: Request<()>) -> Result<Request<()>, Status> {
        const FIX: &str =
            "Pair with `tidelab pair HOST:PORT CODE`, where `tidelab-agent code` prints the code";
        if self.is_over_rate() {
            return Err(Status::resource_exhausted(format!(
                "over {CALLS_A_SECOND} calls a second; slow down"
            )));
        }
        let Some(shown) = request.metadata().get("authorization") else {
            self.log_refusal("its call carries no secret");
            return Err(Status::unauthenticated(format!(
                "the call carries no secret. {FIX}"
            )));
        };
        let shown = shown
            .to_str()
            .ok()
            .and_then(|shown| shown.strip_prefix("Bearer ")?.parse::<Code>().ok());
        if !shown.is_some_and(|shown| shown.matches(&self.0.code)) {
            self.log_refusal("its secret is wrong");
            return Err(Status::unauthenticated(format!(
                "the secret is wrong. {FIX}"
            )));
        }
        self.0.trusted.store(true, Ordering::Relaxed);
        Ok(request)
    }
}
