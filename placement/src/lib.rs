//! Cost model, solvers, planner, demand estimates and replacement policies, free of I/O and clocks.
