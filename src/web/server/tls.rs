//! TLS from certificate files, which are read again when they change.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use parking_lot::RwLock;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;

use crate::config;

pub const HTTP2: &[u8] = b"h2";
const READ_EVERY: Duration = Duration::from_secs(2);

pub struct Tls {
    pub acceptor: TlsAcceptor,
    files: Arc<Files>,
}

#[derive(Debug)]
struct Files {
    certificate_path: String,
    key_path: String,
    current: RwLock<Arc<CertifiedKey>>,
}

impl ResolvesServerCert for Files {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.current.read().clone())
    }
}

impl Tls {
    /// None if the settings name no certificate.
    pub fn new(settings: &config::Server) -> Result<Option<Self>> {
        let (certificate_path, key_path) = (&settings.tls_cert_file, &settings.tls_key_file);
        if certificate_path.is_empty() {
            return Ok(None);
        }
        let files = Arc::new(Files {
            current: RwLock::new(Arc::new(read(certificate_path, key_path)?)),
            certificate_path: certificate_path.clone(),
            key_path: key_path.clone(),
        });
        let mut config = rustls::ServerConfig::builder_with_provider(Arc::new(default_provider()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(files.clone());
        if settings.http2 {
            config.alpn_protocols = vec![HTTP2.into(), b"http/1.1".into(), b"http/1.0".into()];
        }
        Ok(Some(Self {
            acceptor: TlsAcceptor::from(Arc::new(config)),
            files,
        }))
    }

    /// A renewal writes the two files one after the other, so a pair that does not fit is waited out.
    pub async fn follow_renewals(self) {
        let mut was_usable = true;
        loop {
            tokio::time::sleep(READ_EVERY).await;
            let files = self.files.clone();
            let Ok(outcome) = tokio::task::spawn_blocking(move || files.read_again()).await else {
                return;
            };
            if was_usable && let Err(error) = &outcome {
                tracing::warn!(cause = ?error.to_string(), "keeping the certificate in use");
            }
            was_usable = outcome.is_ok();
        }
    }
}

impl Files {
    fn read_again(&self) -> Result<()> {
        let fresh = read(&self.certificate_path, &self.key_path)?;
        if fresh.cert != self.current.read().cert {
            *self.current.write() = Arc::new(fresh);
            tracing::info!("serving a new certificate");
        }
        Ok(())
    }
}

fn read(certificate_path: &str, key_path: &str) -> Result<CertifiedKey> {
    let chain = CertificateDer::pem_file_iter(certificate_path)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = chain.ok().filter(|chain| !chain.is_empty());
    let chain = chain.with_context(|| {
        format!("server.tls_cert_file: no PEM certificate can be read from {certificate_path}")
    })?;
    let key = PrivateKeyDer::from_pem_file(key_path).ok();
    let key = key.with_context(|| {
        format!("server.tls_key_file: no PEM private key can be read from {key_path}")
    })?;
    CertifiedKey::from_der(chain, key, &default_provider())
        .context("server.tls_key_file does not fit server.tls_cert_file")
}
