//! Runs policies over a log on simulated time.
