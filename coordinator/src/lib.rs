//! Membership, planning loop, update log, status API and dashboard.
