//! The cache node: HTTP cache, store, transcoder, link to the coordinator and update relay.
