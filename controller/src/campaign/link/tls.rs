//! Connects to an agent under TLS. Trust rests on one certificate, not on names or dates.

use std::fmt;
use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use tidelab_agent::server::CERTIFICATE_NAME;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::crypto::aws_lc_rs::default_provider;
use tokio_rustls::rustls::crypto::{
    WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, SignatureScheme, version,
};

use super::Address;

/// Under the time that a call is given, so that its failure has a cause.
const PATIENCE: Duration = Duration::from_millis(4500);

#[derive(Debug, Clone)]
pub enum Failure {
    /// With the cause and the fix.
    Unreachable(String),
    /// The certificate is not the one that is trusted. Nothing was sent.
    Untrusted,
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Unreachable(reason) => reason,
            Self::Untrusted => {
                "its certificate has changed since pairing. If it was set up anew, run `tidelab pair` again; \
                 if not, another machine has its address"
            }
        })
    }
}

impl std::error::Error for Failure {}

pub fn pin(certificate: &[u8]) -> String {
    digest(&SHA256, certificate)
        .as_ref()
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

/// `trusts` is given the agent's certificate in DER.
pub async fn connect(
    address: &Address,
    trusts: impl Fn(&[u8]) -> bool + Send + Sync + 'static,
) -> Result<TlsStream<TcpStream>, Failure> {
    let strange = |cause: &dyn fmt::Display| {
        Failure::Unreachable(format!(
            "what answers is no tidelab agent, or it hung up ({cause}); check the address"
        ))
    };
    let provider = default_provider();
    let verifier = Verifier {
        trusts: Box::new(trusts),
        algorithms: provider.signature_verification_algorithms,
    };
    let config = ClientConfig::builder_with_provider(provider.into())
        .with_protocol_versions(&[&version::TLS13]);
    let config = config.map_err(|cause| strange(&cause))?.dangerous();
    let mut config = config
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    config.alpn_protocols = vec![b"h2".to_vec()];
    let name = ServerName::try_from(CERTIFICATE_NAME).map_err(|cause| strange(&cause))?;
    let connected = async {
        let handshake = TlsConnector::from(Arc::new(config))
            .connect(name, reach(address).await?)
            .await;
        handshake.map_err(
            |cause| match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(Error::InvalidCertificate(_)) => Failure::Untrusted,
                _ => strange(&cause),
            },
        )
    };
    tokio::time::timeout(PATIENCE, connected)
        .await
        .unwrap_or_else(|_| Err(Failure::Unreachable(super::SILENT.into())))
}

/// Whichever of the host's addresses answers first.
async fn reach(address: &Address) -> Result<TcpStream, Failure> {
    let mut attempts: JoinSet<_> = address
        .resolve()
        .await
        .into_iter()
        .map(TcpStream::connect)
        .collect();
    let mut reason = "its name is not found; check the name, its power and the network".to_owned();
    while let Some(Ok(attempt)) = attempts.join_next().await {
        // Nagle's delay would pass for an error of the clock.
        reason = match attempt.and_then(|stream| stream.set_nodelay(true).map(|()| stream)) {
            Ok(stream) => return Ok(stream),
            Err(cause) if cause.kind() == ErrorKind::ConnectionRefused => {
                format!(
                    "nothing listens there; start `tidelab-agent --listen 0.0.0.0:{}` on it",
                    address.port
                )
            }
            Err(cause) => format!(
                "it cannot be reached ({}); check its power and the network",
                cause.kind()
            ),
        };
    }
    Err(Failure::Unreachable(reason))
}

type Trust = dyn Fn(&[u8]) -> bool + Send + Sync;

struct Verifier {
    trusts: Box<Trust>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl fmt::Debug for Verifier {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Verifier")
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let untrusted = Error::InvalidCertificate(CertificateError::ApplicationVerificationFailure);
        (self.trusts)(certificate)
            .then(ServerCertVerified::assertion)
            .ok_or(untrusted)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    /// This shows that the peer has the certificate's key, and not only a copy of the certificate.
    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
