//! SIP messages and sessions.
