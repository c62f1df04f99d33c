//! ETSI ES 201 296 charging messages and GSM charge advice in BER.

pub mod cai;
