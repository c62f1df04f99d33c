//! SIP and M3UA over real sockets.
