//! Lets through only the calls that carry the pairing code.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use tokio::time::Instant;
use tonic::service::Interceptor;
use tonic::{Request, Status};

use super::limits::{CALLS_A_SECOND, Rate};
use crate::pairing::Code;

/// One connection's. It sees a call before any of its message is read.
#[derive(Clone)]
pub struct Gate(Arc<Shared>);

struct Shared {
    code: Code,
    rate: Mutex<Rate>,
    trusted: AtomicBool,
}

impl Gate {
    pub fn new(code: Code) -> Self {
        Self(Arc::new(Shared {
            code,
            rate: Mutex::new(Rate::new(CALLS_A_SECOND)),
            trusted: AtomicBool::new(false),
        }))
    }

    /// Some call has shown the secret. Each later one must still show it.
    pub fn is_trusted(&self) -> bool {
        self.0.trusted.load(Ordering::Relaxed)
    }
}

impl Interceptor for Gate {
    fn call(&mut self, request: Request<()>) -> Result<Request<()>, Status> {
        const FIX: &str =
            "Pair with `tidelab pair HOST:PORT CODE`, where `tidelab-agent code` prints the code";
        if self
            .0
            .rate
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .admit(Instant::now())
            .is_err()
        {
            return Err(Status::resource_exhausted(format!(
                "over {CALLS_A_SECOND} calls a second; slow down"
            )));
        }
        let Some(shown) = request.metadata().get("authorization") else {
            return Err(Status::unauthenticated(format!(
                "the call carries no secret. {FIX}"
            )));
        };
        let shown = shown
            .to_str()
            .ok()
            .and_then(|shown| shown.strip_prefix("Bearer ")?.parse::<Code>().ok());
        if !shown.is_some_and(|shown| shown.matches(&self.0.code)) {
            return Err(Status::unauthenticated(format!(
                "the secret is wrong. {FIX}"
            )));
        }
        self.0.trusted.store(true, Ordering::Relaxed);
        Ok(request)
    }
}
