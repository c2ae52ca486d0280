//! The messages between nodes, coordinator and client, and how those processes reach and trust
//! each other.

mod catalogue;
mod dialects;
mod miss;
mod origin;
mod security;
mod selector_kind;

#[allow(clippy::large_enum_variant, reason = "generated code")]
mod generated {
    tonic::include_proto!("enroute.v1");
}

pub use catalogue::{Catalogue, UnknownVersion};
pub use dialects::{DialectError, Dialects, Located};
pub use enroute_object::{ORIGINAL, encode_target, object_name};
pub use generated::*;
pub use miss::Miss;
pub use security::{Security, SecurityError, TlsFiles, Token};

/// What a node of this release says in [`Hello::protocol`].
pub const PROTOCOL: u32 = 2;

/// The encoded descriptors of every service, for gRPC reflection.
pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
