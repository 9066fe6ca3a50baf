//! Turns `database.url` into connections, with TLS.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio_postgres::config::SslMode;
use tokio_postgres::error::{DbError, Severity};
use tokio_postgres::{AsyncMessage, Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;
use url::Url;

use crate::config;
use crate::shared::clock;
use crate::shared::terminal::remark;

const URL_HELP: &str = "database.url must look like postgres://user:password@host:5432/postgres, \
                        with characters such as @ / # ? in the password percent-encoded";

#[derive(Clone)]
pub struct Connector {
    pub config: Config,
    pub tls: MakeRustlsConnect,
}

impl Connector {
    /// `sslmode` means what it does in libpq. Without one, a host with a domain name must show a
    /// trusted certificate; addresses and one-word names, as on a private network, need not.
    pub fn new(settings: &config::Database) -> Result<Self> {
        let mut url = Url::parse(settings.url.expose())
            .ok()
            .filter(|url| url.fragment().is_none())
            .context(URL_HELP)?;
        let (mut mode, mut ca_file) = (None, settings.ca_file.clone());
        let mut kept = Vec::new();
        for (pair, (name, value)) in url
            .query()
            .unwrap_or_default()
            .split('&')
            .zip(url.query_pairs())
        {
            match name.as_ref() {
                "sslmode" => mode = Some(value.into_owned()),
                "sslrootcert" if value != "system" => ca_file = value.into_owned(),
                // Hints for other drivers, found in the strings that Supabase's dashboard offers.
                "sslrootcert" | "pgbouncer" | "connection_limit" | "pool_timeout" | "schema"
                | "supa" => {}
                // Anything less plain may be part of a password that was not encoded.
                _ if name
                    .bytes()
                    .all(|byte| byte.is_ascii_lowercase() || byte == b'_')
                    && !value.contains('@')
                    && format!("postgres://host?{pair}").parse::<Config>().is_err() =>
                {
                    bail!(
                        "database.url: the option {name} is not supported, or its value is not; remove it"
                    )
                }
                _ => kept.push(pair.to_owned()),
            }
        }
        url.set_query(
            Some(kept.join("&"))
                .filter(|query| !query.is_empty())
                .as_deref(),
        );

        let host = url.host_str().unwrap_or_default();
        let named = host.contains('.')
            && host.parse::<std::net::IpAddr>().is_err()
            && !config::is_loopback(url.as_str());
        let has_ca = !ca_file.is_empty();
        let (ssl_mode, verify) = match mode.as_deref() {
            None if named || has_ca => (SslMode::Require, true),
            Some("verify-ca" | "verify-full") => (SslMode::Require, true),
            Some("require") => (SslMode::Require, has_ca),
            None | Some("prefer" | "allow") => (SslMode::Prefer, has_ca),
            Some("disable") => (SslMode::Disable, false),
            Some(_) => {
                bail!("database.url: sslmode must be disable, prefer, require or verify-full")
            }
        };

        let mut config: Config = url.as_str().parse().map_err(|_| anyhow!(URL_HELP))?;
        config
            .ssl_mode(ssl_mode)
            .connect_timeout(clock::duration(settings.timeout_seconds));
        config.keepalives_idle(Duration::from_secs(30));
        if config.get_application_name().is_none() {
            config.application_name("postern");
        }
        Ok(Self {
            config,
            tls: MakeRustlsConnect::new(tls_config(verify, &ca_file)?),
        })
    }

    /// A connection outside the pool and its time limit, for commands.
    pub async fn connect(&self) -> Result<Client> {
        self.connect_hearing(|_| {}).await
    }

    /// For running a project's own SQL, whose warnings may be all that shows a statement did nothing.
    pub async fn connect_showing_warnings(&self) -> Result<Client> {
        self.connect_hearing(|notice| {
            if notice.parsed_severity() == Some(Severity::Warning) {
                remark!(
                    "warning: {}",
                    crate::shared::terminal::inert(notice.message())
                );
            }
        })
        .await
    }

    async fn connect_hearing(&self, hear: fn(DbError)) -> Result<Client> {
        let limit = self
            .config
            .get_connect_timeout()
            .copied()
            .unwrap_or_default()
            * 2;
        let connecting = tokio::time::timeout(limit, self.config.connect(self.tls.clone()));
        let connected = connecting.await.map_err(|_| self.explain("no answer"))?;
        let (client, mut connection) =
            connected.map_err(|error| self.explain(&describe(&error)))?;
        tokio::spawn(async move {
            while let Some(Ok(message)) =
                std::future::poll_fn(|context| connection.poll_message(context)).await
            {
                if let AsyncMessage::Notice(notice) = message {
                    hear(notice);
                }
            }
        });
        Ok(client)
    }

    /// Which database this is, without its password.
    pub fn address(&self) -> String {
        let host = match self.config.get_hosts().first() {
            Some(tokio_postgres::config::Host::Tcp(name)) => name.as_str(),
            _ => "a local socket",
        };
        let (user, port) = (
            self.config.get_user().unwrap_or_default(),
            self.config.get_ports().first().unwrap_or(&5432),
        );
        format!(
            "{} at {host}:{port}, as {user}",
            self.config.get_dbname().unwrap_or(user)
        )
    }

    pub fn explain(&self, cause: &str) -> anyhow::Error {
        let remedy = if cause.contains("certificate") {
            "set database.ca_file to the project's certificate (Supabase: Database Settings, SSL), \
             or add ?sslmode=require to encrypt without checking it"
        } else if is_full(cause) {
            "it takes no more clients. A hosted session pooler has about 15 places: give `postern serve` the \
             transaction pooler (port 6543) with database.listen = false, or lower database.pool_size"
        } else if cause.contains("support TLS") {
            "add ?sslmode=disable if the network is private"
        } else {
            "check the host, port and password, and that Postgres is running"
        };
        anyhow!("cannot connect to database.url ({cause}); {remedy}")
    }
}

/// Whether this is how Postgres, Supavisor or PgBouncer refuses one client too many.
pub(super) fn is_full(cause: &str) -> bool {
    let cause = cause.to_lowercase();
    [
        "too many clients",
        "too many connections",
        "remaining connection slots",
        "max client",
        "max_client_conn",
    ]
    .iter()
    .any(|words| cause.contains(words))
}

/// The error without its detail, which can quote the values of a row.
pub fn describe(error: &tokio_postgres::Error) -> String {
    error.as_db_error().map_or_else(
        || crate::shared::error::chain(error),
        |error| error.message().to_owned(),
    )
}

fn tls_config(verify: bool, ca_file: &str) -> Result<ClientConfig> {
    let provider = Arc::new(aws_lc_rs::default_provider());
    let algorithms = provider.signature_verification_algorithms;
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let builder = if !verify {
        builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(AnyCertificate(algorithms)))
    } else if ca_file.is_empty() {
        builder.with_platform_verifier()?
    } else {
        let unreadable =
            || format!("database.ca_file: no PEM certificate can be read from {ca_file}");
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(
            CertificateDer::pem_file_iter(ca_file)
                .with_context(unreadable)?
                .flatten(),
        );
        anyhow::ensure!(!roots.is_empty(), unreadable());
        builder.with_root_certificates(roots)
    };
    Ok(builder.with_no_client_auth())
}

/// libpq's `require` and `prefer`: encrypt, without checking whose certificate it is.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
