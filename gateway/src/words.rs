//! Tariffs in plain words.
