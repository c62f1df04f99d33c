//! Tariff and advice of charge bodies, and the mapping of tariffs to BER.
#![no_main]

use tariffgate_codec_xml::aoc::Advice;
use tariffgate_codec_xml::{Dialect, Document};
use tariffgate_fuzz::check_message;
use tariffgate_mapping::{Options, from_xml};

libfuzzer_sys::fuzz_target!(|xml: &[u8]| {
    let mut dialect = Dialect::default();
    dialect.swap_interval_octets = xml.len() & 1 != 0;
    dialect.acrg = xml.len() & 2 != 0;
    dialect.compact = xml.len() & 4 != 0;
    match Document::read(xml, dialect) {
        Ok((document, _)) => {
            let (again, _) = Document::read(document.write(dialect).as_bytes(), dialect).unwrap();
            // A currency that is left out is written as XXX.
            let currency = document.currency.and(again.currency);
            assert_eq!(Document { currency, ..again }, document);

            let mut options = Options::default();
            options.swap_interval_octets = dialect.swap_interval_octets;
            options.fallback_network = (xml.len() & 8 != 0).then(|| "0.2.262.9.1".parse().unwrap());
            match from_xml(xml, &options) {
                Ok(converted) => check_message(&converted.value),
                Err(error) => assert!(!error.to_string().is_empty()),
            }
        }
        Err(error) => assert!(!error.to_string().is_empty()),
    }

    if let Ok((advice, _)) = Advice::read(xml) {
        assert_eq!(Advice::read(advice.write().as_bytes()).unwrap().0, advice);
    }
});
