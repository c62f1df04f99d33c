//! Control, reload, metrics and limits.
