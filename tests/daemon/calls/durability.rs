//! Records through crashes and a full disk.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use rust_decimal::Decimal;
use serde_json::Value;
use tariffgate_sip::Message;

use super::{assert_rate_agrees, cents};
use crate::daemon::support::{Lab, Signal, TIMEOUT, add_on_xml, tariff_xml};
use crate::peer::{Dialog, Network, bare, label, text};

const KILLS: usize = 6;
/// The add-ons of one call are 1 cent, 2 cents and so on, so that each can be told from the rest.
const ADD_ONS: u32 = 8;

/// The phone's side of calls in both directions.
#[derive(Default)]
struct Traffic {
    calls: HashMap<String, Dialog>,
    placed: usize,
    /// The Call-ID and cents of each add-on that got its 200.
    confirmed: Vec<(String, u32)>,
    /// How many add-ons the phone has been told of.
    told: usize,
}

impl Traffic {
    fn place(&mut self, lab: &Lab) {
        self.placed += 1;
        let call = lab
            .phone
            .invite(lab.gateway.sip[0], &format!("900{:06}", self.placed));
        self.calls.insert(call.invite.call_id().to_owned(), call);
    }

    /// Whether there was anything to do.
    fn step(&mut self, lab: &Lab) -> bool {
        let phone = &lab.phone;
        if let Some(call) = phone.try_answer() {
            self.calls.insert(call.invite.call_id().to_owned(), call);
        } else if let Some(request) = phone.try_accept(&["INFO", "BYE"]) {
            self.told += usize::from(text(&request).contains("<aocrg>"));
            if label(&request) == "BYE" && request.call_id().starts_with("call-") {
                self.place(lab);
            }
        } else if let Some((_, message)) =
            phone.take(&|_, it| !it.is_request() || label(it) == "ACK")
        {
            self.note(&message);
            self.go_on(&message);
            if message.method_name() == "INVITE" && message.status() >= Some(300) {
                self.place(lab);
            }
        } else {
            return false;
        }
        true
    }

    /// The first INFO of a call has the tariff, and each later one the next add-on.
    fn note(&mut self, message: &Message) {
        if message.method_name() == "INFO" && message.status() == Some(200) && message.cseq() > 1 {
            self.confirmed
                .push((message.call_id().to_owned(), message.cseq() - 1));
        }
    }

    fn go_on(&self, message: &Message) {
        let Some(call) = self.calls.get(message.call_id()) else {
            return;
        };
        let xml = match (message.method_name(), message.status()) {
            ("INVITE", _) => return call.acknowledge(message),
            ("ACK", _) => tariff_xml(0),
            ("INFO", Some(200)) if message.cseq() <= ADD_ONS => add_on_xml(message.cseq()),
            _ => return,
        };
        call.request("INFO", bare().tariff(&xml));
    }
}

fn only_record<'a>(records: &'a [Value], call_id: &str) -> &'a Value {
    let found: Vec<_> = records
        .iter()
        .filter(|it| it["sip_call_id"] == call_id)
        .collect();
    assert_eq!(found.len(), 1, "records of {call_id}");
    found[0]
}

fn assert_once(record: &Value, ber: &str) {
    let events = record["events"].as_array().unwrap().iter();
    let holds = |it: &&Value| {
        it["ber"]
            .as_str()
            .is_some_and(|it| it.to_uppercase().contains(ber))
    };
    assert_eq!(events.filter(holds).count(), 1, "{ber} in {record}");
}

/// Every charge that either neighbour knows to be accepted is in the records once.
fn assert_nothing_lost(lab: &Lab, confirmed: &[(String, u32)]) {
    let records = lab.gateway.records();
    for record in &records {
        if let Some(call_id) = record["sip_call_id"].as_str() {
            only_record(&records, call_id);
        }
    }
    // An exchange whose IAM had no reply repeats it after the reset, so the last attempt counts.
    let of_call = |event: &Value| {
        let record = records.iter().rfind(|it| it["called"] == event["called"]);
        record.unwrap_or_else(|| panic!("no record for {event}"))
    };
    for event in lab.exchange.events("acknowledged") {
        assert_eq!(event["accepted"], true, "{event}");
        assert_once(of_call(&event), event["ber"].as_str().unwrap());
    }
    for (call_id, cents) in confirmed {
        // currencyFactor and a currencyScale of -2.
        assert_once(
            only_record(&records, call_id),
            &format!("8001{cents:02X}8101FE"),
        );
    }
    for event in lab.exchange.events("released") {
        if event["unit"] == "EUR" {
            let record = of_call(&event);
            // The exchange's tariff is not due if the last moment known is not after the answer.
            let is_early = event["direction"] == "incoming" && record["duration_ms"] == 0;
            let least = cents(&event) - Decimal::from(if is_early { 25 } else { 0 });
            // The record may have a charge more, whose acknowledgement died with the gateway.
            assert!(cents(record) >= least, "{event} {record}");
        }
    }
    for item in records
        .iter()
        .flat_map(|it| it["items"].as_array().unwrap())
    {
        assert_eq!(item["count"], 1, "{item}");
    }
}

#[test]
fn kills_under_traffic_lose_no_acknowledged_charge_and_double_none() {
    let mut flags = "--ring 0 --hold 0.3 --calls 999999 --rate 30 --limit 4 --called 800xxxxxx"
        .split(' ')
        .map(String::from)
        .collect::<Vec<_>>();
    flags.push("--tariff=0.25 EUR once".to_owned());
    flags.extend((1..=ADD_ONS).map(|n| format!("--add-on=0.0{n} EUR after {}ms", 10 * n)));
    let mut lab = Lab::start(&flags.iter().map(String::as_str).collect::<Vec<_>>());
    let (mut random, mut traffic) = (fastrand::Rng::with_seed(201_296), Traffic::default());

    for _ in 0..KILLS {
        (0..4).for_each(|_| traffic.place(&lab));
        let confirmed = traffic.confirmed.len() + random.usize(1..50);
        let told = traffic.told + random.usize(1..50);
        let deadline = Instant::now() + TIMEOUT;
        while traffic.confirmed.len() < confirmed || traffic.told < told {
            assert!(Instant::now() < deadline, "the traffic has stopped");
            if !traffic.step(&lab) {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
        std::thread::sleep(Duration::from_micros(random.u64(0..2000)));
        lab.gateway.process.end(Signal::KILL);
        while let Some((_, message)) = lab.phone.take(&|_, _| true) {
            traffic.note(&message);
        }
        traffic.calls.clear();
        lab.gateway.restart();
        lab.gateway.wait_ready();
        assert_nothing_lost(&lab, &traffic.confirmed);
    }

    lab.exchange.stop();
    assert!(lab.gateway.stop().success());
    assert_nothing_lost(&lab, &traffic.confirmed);
    let records = lab.gateway.records();
    for direction in ["isup_to_sip", "sip_to_isup"] {
        assert!(
            records
                .iter()
                .any(|it| it["interrupted"] == true && it["direction"] == direction)
        );
    }
    assert!(lab.exchange.events("acknowledged").len() >= KILLS);
    assert_rate_agrees(&lab.gateway);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_refuses_calls_and_charges_until_there_is_room() {
    use rustix::process::{Resource, Rlimit, getrlimit, prlimit};

    let Lab {
        gateway,
        exchange,
        phone,
    } = Lab::start(&super::takes_and_places());
    let limit = |to| prlimit(Some(gateway.process.pid()), Resource::Fsize, to).unwrap();
    let call = phone.answer();
    assert_eq!(call.charge(&tariff_xml(0)), 200);
    assert_eq!(call.charge(&add_on_xml(30)), 200);
    exchange.wait_events("received", 2);

    let usual = getrlimit(Resource::Fsize);
    limit(Rlimit {
        current: Some(0),
        ..usual
    });
    assert!(call.charge(&add_on_xml(500)) >= 400);
    gateway.wait_log("records cannot be written");
    let readiness = gateway.get("/readyz");
    assert!(
        readiness.status == 503 && readiness.body.contains("records"),
        "{readiness:?}"
    );
    let refused = phone.invite(gateway.sip[0], "9005550100");
    assert_eq!(refused.outcome().pop().unwrap().status(), Some(503));
    call.hang_up();

    limit(usual);
    gateway.wait_log("records can be written again");
    gateway.wait_ready();
    let expected = Decimal::from(30);
    assert_eq!(cents(&gateway.wait_records(1)[0]), expected);
    assert_eq!(cents(&exchange.wait_events("released", 1)[0]), expected);
    phone.call(gateway.sip[0], "9005550123");
}
