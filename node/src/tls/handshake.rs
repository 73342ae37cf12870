//! The TLS handshake of a link, and its failures in words.

use std::io;
use std::sync::{Arc, OnceLock};

use rustls::client::Resumption;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::SingleCertAndKey;
use rustls::{
    AlertDescription, CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName,
    Error, ServerConfig, SignatureScheme, version,
};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use super::trust::{Flaw, Trust};
use super::{Certified, Credentials, PROVIDER};

/// Keeps links and HTTPS apart, although one certificate serves both.
const PROTOCOL: &[u8] = b"waystation";

/// A connection, perhaps wrapped.
pub(crate) trait Stream: AsyncRead + AsyncWrite + AsRef<TcpStream> + Unpin {}

impl<S: AsyncRead + AsyncWrite + AsRef<TcpStream> + Unpin> Stream for S {}

/// Runs one end's handshake. Sessions are never resumed, so every link is checked in full.
pub(super) async fn shake_hands<S: Stream>(
    credentials: &Credentials,
    socket: S,
    is_dialled: bool,
) -> Result<(TlsStream<S>, Certified), String> {
    let judge = Arc::new(Judge { trust: credentials.trust.clone(), verdict: OnceLock::new() });
    let own = Arc::new(SingleCertAndKey::from(credentials.identity.key.clone()));
    let stream = match is_dialled {
        true => connect(judge.clone(), own, socket).await,
        false => accept(judge.clone(), own, socket).await,
    };
    match (stream, judge.verdict.get()) {
        (_, Some(Err(flaw))) => Err(format!("the peer's {}", flaw.words)),
        (Err(error), _) => Err(explain(&error)),
        (Ok(stream), Some(Ok(peer))) => Ok((stream, peer.clone())),
        (Ok(_), None) => Err("the peer showed no certificate".to_owned()),
    }
}

async fn connect<S: Stream>(
    judge: Arc<Judge>,
    own: Arc<SingleCertAndKey>,
    socket: S,
) -> io::Result<TlsStream<S>> {
    let mut config = ClientConfig::builder_with_provider(PROVIDER.clone())
        .with_protocol_versions(&[&version::TLS13])
        .map_err(io::Error::other)?
        .dangerous()
        .with_custom_certificate_verifier(judge)
        .with_client_cert_resolver(own);
    (config.resumption, config.alpn_protocols) = (Resumption::disabled(), vec![PROTOCOL.into()]);
    let name = ServerName::from(socket.as_ref().peer_addr()?.ip());
    Ok(TlsConnector::from(Arc::new(config)).connect(name, socket).await?.into())
}

async fn accept<S: Stream>(
    judge: Arc<Judge>,
    own: Arc<SingleCertAndKey>,
    socket: S,
) -> io::Result<TlsStream<S>> {
    let mut config = ServerConfig::builder_with_provider(PROVIDER.clone())
        .with_protocol_versions(&[&version::TLS13])
        .map_err(io::Error::other)?
        .with_client_cert_verifier(judge)
        .with_cert_resolver(own);
    (config.send_tls13_tickets, config.alpn_protocols) = (0, vec![PROTOCOL.into()]);
    Ok(TlsAcceptor::from(Arc::new(config)).accept(socket).await?.into())
}

/// Words for a connection's error. A dialler learns that it was refused only after its handshake.
pub(crate) fn explain(error: &io::Error) -> String {
    let Some(tls) = error.get_ref().and_then(|inner| inner.downcast_ref::<Error>()) else {
        return match error.kind() {
            io::ErrorKind::UnexpectedEof => "the peer closed the connection".to_owned(),
            _ => error.to_string(),
        };
    };
    let refused = |why| format!("the peer refused this node's certificate: {why}");
    match tls {
        Error::AlertReceived(AlertDescription::UnknownCA) => {
            refused("it is from an unknown authority, which is not in the peer's ca.pem")
        }
        Error::AlertReceived(AlertDescription::CertificateExpired) => {
            refused("by the peer's clock it has expired or is not valid yet")
        }
        Error::AlertReceived(AlertDescription::CertificateRevoked) => refused("it is revoked"),
        Error::AlertReceived(AlertDescription::DecryptError) => {
            refused("its key does not fit, or another authority of the same name signed it")
        }
        Error::AlertReceived(
            AlertDescription::BadCertificate | AlertDescription::UnsupportedCertificate,
        ) => refused("it cannot be used for links; the peer's log says why"),
        Error::AlertReceived(AlertDescription::NoApplicationProtocol)
        | Error::NoApplicationProtocol => {
            "the other end is not a Waystation link; are the HTTP and link ports mixed up?".into()
        }
        Error::InvalidCertificate(CertificateError::BadSignature) => {
            "the peer's key does not fit its certificate".to_owned()
        }
        Error::NoCertificatesPresented => "the peer showed no certificate".to_owned(),
        Error::InvalidMessage(rustls::InvalidMessage::InvalidContentType) => {
            "the other end does not speak TLS; give both nodes --link-tls, and dial the link port"
                .to_owned()
        }
        other => format!("TLS failed: {other}"),
    }
}

/// Checks the certificate of one peer, and keeps what it found.
#[derive(Debug)]
struct Judge {
    trust: Arc<Trust>,
    verdict: OnceLock<Result<Certified, Flaw>>,
}

impl Judge {
    fn judge(&self, der: &CertificateDer) -> Result<(), Error> {
        let verdict =
            self.trust.check(der).map(|info| Certified { der: der.clone().into_owned(), info });
        let outcome = verdict.as_ref().map(drop).map_err(|flaw| flaw.error.clone());
        self.verdict.get_or_init(|| verdict);
        outcome
    }
}

/// The two verifier traits share these methods, which prove that the peer has the key.
macro_rules! signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.trust.verifier.verify_tls12_signature(message, certificate, signed)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.trust.verifier.verify_tls13_signature(message, certificate, signed)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.trust.verifier.supported_verify_schemes()
        }
    };
}

impl ServerCertVerifier for Judge {
    /// The dialled name is not checked: what a peer may do follows from its certificate alone.
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.judge(certificate).map(|()| ServerCertVerified::assertion())
    }

    signatures!();
}

impl ClientCertVerifier for Judge {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.judge(certificate).map(|()| ClientCertVerified::assertion())
    }

    signatures!();
}
