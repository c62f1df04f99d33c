//! SDP and MGCP.
