//! ETSI ES 201 296 charging procedures, an exact tariff meter and the 3GPP TS 22.024 meter.

pub mod cai;
