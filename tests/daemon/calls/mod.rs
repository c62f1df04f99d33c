//! Calls, records and the demo.
