//! Charging messages and charge advice in BER.
#![no_main]

use tariffgate_codec_asn1::cai::{Cai, ForwardChargeAdvice};
use tariffgate_codec_asn1::{Message, field_offset, salvage};
use tariffgate_fuzz::check_message;

libfuzzer_sys::fuzz_target!(|ber: &[u8]| {
    let salvaged = salvage(ber);
    for offset in (0..6).filter_map(|field| field_offset(ber, field)) {
        assert!(offset < ber.len());
    }
    match Message::decode(ber) {
        Ok(message) => {
            check_message(&message);
            let salvaged = salvaged.unwrap();
            assert_eq!(salvaged.kind, message.kind());
            assert_eq!(salvaged.origination.as_ref(), Some(message.origination()));
            assert_eq!(salvaged.destination.as_ref(), message.destination());
        }
        Err(error) => assert!(!error.to_string().is_empty()),
    }

    if let Ok(advice) = ForwardChargeAdvice::decode(ber) {
        let encoded = advice.encode();
        assert!(ForwardChargeAdvice::recognise(&encoded));
        assert_eq!(ForwardChargeAdvice::decode(&encoded).unwrap(), advice);
    }
    if let Ok(cai) = Cai::decode_camel(ber) {
        assert_eq!(Cai::decode_camel(&cai.encode_camel()).unwrap(), cai);
    }
});
