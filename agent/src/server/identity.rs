//! The agent's certificate, key and secret, made at its first start.

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs::default_provider;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::version::TLS13;

use crate::pairing::{Code, Secret};
use crate::store::{self, StoreError, replace};

/// The name in every agent's certificate. A controller goes by the pin, and other clients by this.
pub const CERTIFICATE_NAME: &str = "tidelab-agent";
const SECRET_MAGIC: &str = "tidelab-secret";
const SECRET_VERSION: u32 = 1;

/// The agent's pairing code, with the TLS settings for its certificate.
#[derive(Clone)]
pub struct Identity {
    pub code: Code,
    pub(super) tls: Arc<ServerConfig>,
}

impl Identity {
    /// Creates whichever of the certificate and the secret is missing.
    pub fn open(state: &Path) -> Result<Self, StoreError> {
        let lock =
            store::create_private(state).and_then(|()| File::create(state.join("identity.lock")));
        let lock = lock.map_err(StoreError::at(state))?;
        // `tidelab-agent code` may run just as the service starts.
        let _ = lock.lock();
        let [certificate, key, secret] =
            ["certificate.pem", "key.pem", "secret"].map(|name| state.join(name));
        if !certificate.exists() {
            create_certificate(&certificate, &key).map_err(StoreError::at(&certificate))?;
        }
        if !secret.exists() {
            create_secret(&secret).map_err(StoreError::at(&secret))?;
        }
        let read = |path: &Path| fs::read(path).map_err(StoreError::at(path));
        let damaged = || StoreError::Identity {
            path: certificate.clone(),
        };
        let der = CertificateDer::from_pem_slice(&read(&certificate)?).map_err(|_| damaged())?;
        let key = PrivateKeyDer::from_pem_slice(&read(&key)?).map_err(|_| damaged())?;
        let code = Code::new(&parse_secret(&secret, &read(&secret)?)?, &der);
        let tls = ServerConfig::builder_with_provider(default_provider().into())
            .with_protocol_versions(&[&TLS13]);
        let tls = tls.and_then(|tls| tls.with_no_client_auth().with_single_cert(vec![der], key));
        let mut tls = tls.map_err(|_| damaged())?;
        tls.alpn_protocols = vec![b"h2".to_vec()];
        Ok(Self {
            code,
            tls: tls.into(),
        })
    }
}

/// Makes a key and a certificate that is valid from 1970 on, whatever the machine's date is.
fn create_certificate(certificate: &Path, key: &Path) -> io::Result<()> {
    let made = rcgen::KeyPair::generate().and_then(|pair| {
        let mut fields = rcgen::CertificateParams::new(
            [CERTIFICATE_NAME, "localhost", "127.0.0.1"].map(String::from),
        )?;
        fields
            .distinguished_name
            .push(rcgen::DnType::CommonName, CERTIFICATE_NAME);
        fields.not_before = rcgen::date_time_ymd(1970, 1, 1);
        fields.not_after = rcgen::date_time_ymd(4096, 1, 1);
        Ok((fields.self_signed(&pair)?.pem(), pair.serialize_pem()))
    });
    let (certificate_text, key_text) = made.map_err(io::Error::other)?;
    // The key comes first, so that a certificate never lacks it.
    replace(key, key_text.as_bytes())?;
    replace(certificate, certificate_text.as_bytes())
}

fn create_secret(path: &Path) -> io::Result<()> {
    let mut secret = Secret::default();
    getrandom::fill(&mut secret).map_err(|cause| io::Error::other(cause.to_string()))?;
    let digits: String = secret.iter().map(|byte| format!("{byte:02x}")).collect();
    replace(
        path,
        format!("{SECRET_MAGIC} {SECRET_VERSION} {digits}\n").as_bytes(),
    )
}

fn parse_secret(path: &Path, bytes: &[u8]) -> Result<Secret, StoreError> {
    let text = String::from_utf8_lossy(bytes);
    let damaged = || StoreError::Identity { path: path.into() };
    let mut words = text.split_whitespace();
    let version = words
        .next()
        .filter(|magic| *magic == SECRET_MAGIC)
        .and_then(|_| words.next()?.parse().ok());
    let version = version.ok_or_else(damaged)?;
    if version > SECRET_VERSION {
        return Err(StoreError::Newer {
            path: path.into(),
            version,
            known: SECRET_VERSION,
        });
    }
    let digits = words
        .next()
        .filter(|digits| digits.len() == 2 * size_of::<Secret>());
    let number = digits.and_then(|digits| u128::from_str_radix(digits, 16).ok());
    number
        .and_then(|number| number.to_be_bytes().last_chunk().copied())
        .ok_or_else(damaged)
}
