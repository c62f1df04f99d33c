//! Captures, through `trace` to its text, JSON and page.
#![no_main]

use std::time::Instant;

use tariffgate_trace::{Options, Page, Tally, Trace};

libfuzzer_sys::fuzz_target!(|capture: &[u8]| {
    let Ok(mut trace) = Trace::new(capture, Options::default(), Instant::now()) else {
        return;
    };
    let (mut page, mut tally) = (Page::default(), Tally::default());
    for call in trace.by_ref() {
        // Text from the capture must not steer a terminal.
        let text = call.to_string();
        assert!(
            !text.contains(|c: char| c.is_control() && c != '\n'),
            "{text:?}"
        );
        serde_json::to_string(&call).unwrap();
        page.add(&call);
        tally.add(&call);
    }
    let summary = trace.summary();
    assert_eq!(tally.calls, summary.calls);
    for note in summary.notes() {
        assert!(!note.contains(char::is_control), "{note:?}");
    }

    let mut html = Vec::new();
    page.write(&mut html, "capture", summary).unwrap();
    // The dictionary has this tag, and the page has no such tag of its own.
    assert!(!String::from_utf8(html).unwrap().contains("<q>"));
});
