//! A charging message as users give it: raw, as a hex dump, in pasted SIP, or as JSON.
#![no_main]

use std::io::Cursor;

use tariffgate::input::{self, Form, Lines};
use tariffgate_fuzz::check_message;
use tariffgate_mapping::Options;

const FORMS: [Form; 5] = [Form::Ber, Form::App, Form::Isup, Form::Xml, Form::Json];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let options = Options::default();
    for form in [None, Some(FORMS[bytes.len() % FORMS.len()])] {
        match input::message(bytes, form, &options) {
            Ok(input) => check_message(&input.message),
            Err(error) => assert!(!error.to_string().is_empty()),
        }
    }

    if let Ok(mut lines) = Lines::new(Cursor::new(bytes.to_vec()), "input", 200) {
        let mut latest = 0;
        while let Ok(Some(line)) = lines.next_line() {
            assert!(std::mem::replace(&mut latest, line.number) < line.number);
        }
    }
});
