//! A throwaway authority, and its certificate for this machine.

use std::fs;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;

/// The paths of PEM files, good for `localhost` and 127.0.0.1, that last until this is dropped.
pub struct Certificates {
    pub ca: String,
    pub cert: String,
    pub key: String,
    _directory: TempDir,
}

impl Certificates {
    pub fn generate() -> Self {
        let mut authority = CertificateParams::default();
        authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        authority.distinguished_name.push(DnType::CommonName, "Enroute test authority");
        let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap());
        let authority = authority.unwrap();
        let key = KeyPair::generate().unwrap();
        let names = CertificateParams::new(["localhost".into(), "127.0.0.1".into()]).unwrap();
        let cert = names.signed_by(&key, &authority).unwrap();

        let directory = TempDir::new().unwrap();
        let write = |name: &str, pem: String| {
            let path = directory.path().join(name);
            fs::write(&path, pem).unwrap();
            path.to_str().unwrap().to_owned()
        };
        Self {
            ca: write("ca.pem", authority.pem()),
            cert: write("cert.pem", cert.pem()),
            key: write("key.pem", key.serialize_pem()),
            _directory: directory,
        }
    }

    /// The arguments that put a node's or coordinator's cluster links under TLS.
    pub fn server_args(&self) -> [&str; 6] {
        ["--tls-ca", &self.ca, "--tls-cert", &self.cert, "--tls-key", &self.key]
    }
}
