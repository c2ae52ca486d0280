//! The flags for the token and TLS, which every command that joins or calls a cluster takes.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};
use enroute_proto::{Security, TlsFiles, Token};

/// There is no flag for the token itself, since other users of a machine can read a command line.
const TOKEN_VARIABLE: &str = "ENROUTE_TOKEN";
const PURGE_TOKEN_VARIABLE: &str = "ENROUTE_PURGE_TOKEN";
const PURGE_TOKEN_FILE_VARIABLE: &str = "ENROUTE_PURGE_TOKEN_FILE";

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Security", about = None, long_about = None)]
pub struct SecurityArgs {
    /// A file that holds the cluster's token, in place of ENROUTE_TOKEN
    #[arg(long, env = "ENROUTE_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Use TLS on cluster links, trusting this PEM authority
    #[arg(long, env = "ENROUTE_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// This server's PEM certificate chain for cluster links
    #[arg(long, env = "ENROUTE_TLS_CERT", value_name = "FILE", requires_all = ["tls_key", "tls_ca"])]
    tls_cert: Option<PathBuf>,
    /// Its PEM key
    #[arg(long, env = "ENROUTE_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

/// [`SecurityArgs`], and the token that a server also takes for purges.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Security", about = None, long_about = None)]
pub struct ServerSecurityArgs {
    #[command(flatten)]
    security: SecurityArgs,
    /// A file that holds a second token, which may only purge, in place of ENROUTE_PURGE_TOKEN
    #[arg(long, env = PURGE_TOKEN_FILE_VARIABLE, value_name = "FILE")]
    purge_token_file: Option<PathBuf>,
}

impl SecurityArgs {
    pub fn load(&self) -> anyhow::Result<Security> {
        let identity = self.tls_cert.clone().zip(self.tls_key.clone());
        Ok(Security {
            token: read_token(self.token_file.as_deref(), TOKEN_VARIABLE)?,
            tls: self.tls_ca.clone().map(|ca| TlsFiles { ca, identity }),
        })
    }
}

impl ServerSecurityArgs {
    pub fn load(&self) -> anyhow::Result<Security> {
        let security = self.security.load()?;
        let Some(second) = read_token(self.purge_token_file.as_deref(), PURGE_TOKEN_VARIABLE)?
        else {
            return Ok(security);
        };
        let token = security.token.with_context(|| {
            format!("{PURGE_TOKEN_VARIABLE} is a second token: set {TOKEN_VARIABLE} too")
        })?;
        ensure!(
            !token.matches(second.bearer().as_bytes()),
            "{PURGE_TOKEN_VARIABLE} is the same as {TOKEN_VARIABLE}, so it could do anything"
        );
        Ok(Security { token: Some(token.with_purge_token(second)), ..security })
    }
}

/// The token to purge with, where the cluster's own is not given.
pub(crate) fn purge_token() -> anyhow::Result<Option<Token>> {
    let file = env::var_os(PURGE_TOKEN_FILE_VARIABLE).filter(|path| !path.is_empty());
    read_token(file.as_deref().map(Path::new), PURGE_TOKEN_VARIABLE)
}

fn read_token(file: Option<&Path>, variable: &'static str) -> anyhow::Result<Option<Token>> {
    if let Some(path) = file {
        let place = || format!("cannot use the token in {}", path.display());
        let secret = enroute_cluster_file::decode_text(&fs::read(path).with_context(place)?);
        return Ok(Some(Token::new(secret.with_context(place)?.trim()).with_context(place)?));
    }
    let secret = env::var_os(variable).unwrap_or_default();
    let secret = secret.to_string_lossy();
    let token = Some(secret.trim()).filter(|secret| !secret.is_empty()).map(Token::new);
    token.transpose().context(variable)
}
