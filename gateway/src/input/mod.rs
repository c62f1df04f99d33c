//! Messages as people bring them.
