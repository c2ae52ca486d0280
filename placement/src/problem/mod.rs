//! The JSON problems that `enroute solve` answers.
