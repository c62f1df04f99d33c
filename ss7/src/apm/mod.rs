//! The Application Transport Mechanism (Q.765).
