//! Many calls on a bad network.
