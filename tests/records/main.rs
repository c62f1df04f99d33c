//! Call records and the journal.
