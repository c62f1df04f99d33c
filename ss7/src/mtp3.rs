//! What MTP3 hands to its users, whatever carries it.

/// One MTP-TRANSFER primitive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transfer;
