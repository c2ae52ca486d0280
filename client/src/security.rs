//! The flags for the token and TLS, which every command that joins or calls a cluster takes.

use std::{env, fs, path::PathBuf};

use anyhow::Context;
use enroute_proto::{Security, TlsFiles, Token};

/// There is no flag for the token itself, since other users of a machine can read a command line.
const TOKEN_VARIABLE: &str = "ENROUTE_TOKEN";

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

impl SecurityArgs {
    pub fn load(&self) -> anyhow::Result<Security> {
        let identity = self.tls_cert.clone().zip(self.tls_key.clone());
        Ok(Security {
            token: self.token()?,
            tls: self.tls_ca.clone().map(|ca| TlsFiles { ca, identity }),
        })
    }

    fn token(&self) -> anyhow::Result<Option<Token>> {
        if let Some(path) = &self.token_file {
            let place = || format!("cannot use the token in {}", path.display());
            let secret = enroute_cluster_file::decode_text(&fs::read(path).with_context(place)?);
            return Ok(Some(Token::new(secret.with_context(place)?.trim()).with_context(place)?));
        }
        let secret = env::var_os(TOKEN_VARIABLE).unwrap_or_default();
        let secret = secret.to_string_lossy();
        let token = Some(secret.trim()).filter(|secret| !secret.is_empty()).map(Token::new);
        token.transpose().context(TOKEN_VARIABLE)
    }
}
