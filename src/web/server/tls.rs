//! TLS from certificate files.

use std::sync::Arc;

use anyhow::{Context, Result};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::config;

pub fn acceptor(settings: &config::Server) -> Result<Option<TlsAcceptor>> {
    let config::Server {
        tls_cert_file,
        tls_key_file,
        ..
    } = settings;
    if tls_cert_file.is_empty() {
        return Ok(None);
    }
    let chain = CertificateDer::pem_file_iter(tls_cert_file)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let chain = chain.ok().filter(|chain| !chain.is_empty());
    let chain = chain.with_context(|| {
        format!("server.tls_cert_file: no PEM certificate can be read from {tls_cert_file}")
    })?;
    let key = PrivateKeyDer::from_pem_file(tls_key_file).ok();
    let key = key.with_context(|| {
        format!("server.tls_key_file: no PEM private key can be read from {tls_key_file}")
    })?;
    let builder = rustls::ServerConfig::builder_with_provider(Arc::new(
        rustls::crypto::aws_lc_rs::default_provider(),
    ));
    let config = builder
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key);
    Ok(Some(TlsAcceptor::from(Arc::new(config.context(
        "server.tls_key_file does not fit server.tls_cert_file",
    )?))))
}
