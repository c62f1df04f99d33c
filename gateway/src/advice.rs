//! Advice of charge for a SIP caller.
