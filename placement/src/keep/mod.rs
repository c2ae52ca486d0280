//! One node keeping K versions.
