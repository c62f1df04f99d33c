//! SIP advice of charge bodies.
