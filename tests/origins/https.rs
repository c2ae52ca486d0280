//! Which certificates of an origin's are trusted. A node with `tls` stands for the origin.

use std::fs;

use enroute_test_support::{Origin, Reply, Server, enroute};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use crate::Home;

/// As `openssl req -x509 -subj /CN=www.test` makes it, with these alternative names.
fn self_signed(names: &[&str]) -> CertificateParams {
    let mut params =
        CertificateParams::new(names.iter().map(|&name| name.into()).collect::<Vec<_>>()).unwrap();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "www.test");
    params
}

struct Site {
    home: Home,
    address: String,
    _servers: (Origin, Server),
}

impl Site {
    /// `sign` gives the certificate that the site shows, and what its `ca_file` holds.
    async fn start(sign: impl FnOnce(&KeyPair) -> [String; 2]) -> Self {
        let (origin, key) = (Origin::start().await, KeyPair::generate().unwrap());
        origin.set("/a", Reply::cacheable("hello"));
        let home = Home::new(&origin, "");
        let (files, [shown, trusted]) =
            (["cert", "key", "ca"].map(|name| home.path(name)), sign(&key));
        for (file, pem) in files.iter().zip([shown, key.serialize_pem(), trusted]) {
            fs::write(file, pem).unwrap();
        }
        let [cert, key, _] = files;
        home.write(
            &origin,
            &format!("tls = {{ listen = '127.0.0.1:0', cert = {cert:?}, key = {key:?} }}"),
        );
        let server = home.start().await;
        Self {
            address: server.process.announced("tls on https://").await,
            home,
            _servers: (origin, server),
        }
    }

    async fn showing_itself(params: CertificateParams) -> Self {
        Self::start(|key| {
            let pem = params.self_signed(key).unwrap().pem();
            [pem.clone(), pem]
        })
        .await
    }

    /// `keys` are further ones of `[origin]`.
    async fn is_trusted(&self, keys: &str) -> bool {
        let (address, ca) = (&self.address, self.home.path("ca"));
        let file = format!(
            "[origin]\nurl = 'https://{address}'\nca_file = {ca:?}\n{keys}\n[[node]]\nname = 'n'"
        );
        let answer = enroute!().configured_node(&file, &[]).await.get("/a").await;
        assert!(answer.text() == "hello" || answer.text().contains("certificate"), "{answer:?}");
        answer.status == 200
    }

    async fn signed_for(name: &str) -> Self {
        let authority =
            CertifiedIssuer::self_signed(self_signed(&[]), KeyPair::generate().unwrap()).unwrap();
        let params = CertificateParams::new([name.into()]).unwrap();
        Self::start(|key| [params.signed_by(key, &authority).unwrap().pem(), authority.pem()]).await
    }
}

#[tokio::test]
async fn an_origin_at_an_address_is_checked_by_tls_name_or_else_by_host_header_or_address() {
    let named = Site::signed_for("www.test").await;
    assert!(named.is_trusted("host_header = 'www.test:8443'").await);
    assert!(named.is_trusted("tls_name = 'www.test'\nhost_header = 'other.test'").await);
    assert!(!named.is_trusted("tls_name = 'other.test'\nhost_header = 'www.test'").await);
    assert!(!named.is_trusted("host_header = 'other.test'").await);
    assert!(!named.is_trusted("").await);
    let numbered = Site::signed_for("127.0.0.1").await;
    assert!(numbered.is_trusted("host_header = 'www.test'").await);
    assert!(!numbered.is_trusted("tls_name = 'www.test'").await);
}

#[tokio::test]
async fn a_self_signed_certificate_must_be_the_listed_one_in_date_and_for_the_name() {
    let site = Site::showing_itself(self_signed(&["127.0.0.1"])).await;
    assert!(site.is_trusted("").await);
    assert!(!site.is_trusted("tls_name = 'www.test'").await);

    let site = Site::showing_itself(self_signed(&[])).await;
    assert!(site.is_trusted("tls_name = 'www.test'").await);
    assert!(!site.is_trusted("tls_name = 'www.tes'").await);

    let mut expired = self_signed(&["127.0.0.1"]);
    expired.not_after = rcgen::date_time_ymd(2001, 1, 1);
    assert!(!Site::showing_itself(expired).await.is_trusted("").await);

    let pem = |key: &KeyPair| self_signed(&["127.0.0.1"]).self_signed(key).unwrap().pem();
    let impostor = Site::start(|key| [pem(key), pem(&KeyPair::generate().unwrap())]).await;
    assert!(!impostor.is_trusted("").await);
}
