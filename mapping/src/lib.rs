//! Tariff conversion between ISUP BER and SIP XML by Table 1 of ETSI TS 183 058.
