//! Captures from a network whose time unit is a minute.

use std::time::{Duration, Instant};

use serde_json::Value;
use tariffgate_charging::Due;
use tariffgate_codec_asn1::Message;
use tariffgate_mapping::{IsupTimeUnit, from_xml, to_xml};
use tariffgate_trace::{Options, Trace};

use super::scene::*;
use super::{check, only};

fn traced(scene: &Scene, due: Due) -> Value {
    let (mut options, capture) = (Options::default(), scene.capture());
    (options.meter.time_unit, options.meter.due) = ("60s".parse().unwrap(), due);
    let trace = Trace::new(&capture[..], options, Instant::now()).unwrap();
    only(trace.map(|it| serde_json::to_value(it).unwrap()).collect())
}

fn crossed(message: &Message, due: Due, to_sip: bool) -> Message {
    let [mut write, mut read] = [(); 2].map(|()| tariffgate_mapping::Options::default());
    let unit = IsupTimeUnit::new(Duration::from_secs(60), due == Due::InArrears);
    (if to_sip { &mut write } else { &mut read }).isup_time_unit = Some(unit);
    let xml = to_xml(message, &write).unwrap().value;
    from_xml(xml.as_bytes(), &read).unwrap().value
}

#[test]
fn a_restated_tariff_is_no_finding() {
    for (due, totals) in [(Due::InAdvance, "1.2 1.2"), (Due::InArrears, "0 0")] {
        let scene = Scene::default();
        let (_, isup) = scene.outgoing(Some(&crossed(&tariff(120), due, true)));
        isup.charge(200, &tariff(120), true);
        check(&traced(&scene, due), "", totals);
    }
    let scene = Scene::default();
    let (isup, _) = scene.incoming(Some(&tariff(2)));
    isup.charge(1002, &crossed(&tariff(2), Due::InAdvance, false), true);
    check(&traced(&scene, Due::InAdvance), "", "1.2 1.2");
}

#[test]
fn an_amount_that_crosses_unchanged_is_a_finding() {
    let scene = Scene::default();
    let (_, isup) = scene.outgoing(Some(&tariff(120)));
    isup.charge(200, &tariff(120), true);
    check(&traced(&scene, Due::InAdvance), "tariff-differs", "72 1.2");
}
