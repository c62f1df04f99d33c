//! SIP tariff (ETSI TS 183 058) and advice of charge XML bodies.

pub mod aoc;
