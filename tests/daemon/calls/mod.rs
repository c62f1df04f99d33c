//! Calls, records and the demo.

mod basic;
mod demo;
mod durability;
mod links;
mod names;
mod tandem;
mod transports;

use rust_decimal::Decimal;
use serde_json::Value;

use crate::daemon::support::{Gateway, Lab, add_on_xml, tariff_xml};
use crate::peer::text;

/// An exchange that answers at once, for 0.25 EUR, and adds 0.50 EUR.
const TAKES: &[&str] = &[
    "--ring",
    "0",
    "--tariff",
    "0.25 EUR once",
    "--add-on",
    "0.50 EUR",
];
/// As [`TAKES`]; it also places one call, and holds it.
fn takes_and_places() -> Vec<&'static str> {
    [
        TAKES,
        &["--calls", "1", "--hold", "600", "--exit-after", "100"],
    ]
    .concat()
}

/// The total of a record, or of a release at the exchange, in euro cents.
fn cents(priced: &Value) -> Decimal {
    assert_eq!(priced["unit"], "EUR", "{priced}");
    priced["total"]
        .as_str()
        .unwrap()
        .parse::<Decimal>()
        .unwrap()
        * Decimal::ONE_HUNDRED
}

/// A call in each direction, in a lab whose exchange [`takes_and_places`].
fn call_both_ways(lab: &Lab) {
    let Lab {
        gateway,
        exchange,
        phone,
    } = lab;
    let call = phone.answer();
    assert_eq!(call.charge(&tariff_xml(0)), 200);
    assert_eq!(call.charge(&add_on_xml(199)), 200);
    exchange.wait_events("received", 2);
    call.hang_up();
    exchange.wait_events("released", 1);

    let call = phone.invite(gateway.sip[0], "9005550123");
    let responses = call.outcome();
    assert_eq!(responses.last().unwrap().status(), Some(200));
    let tariff = responses
        .iter()
        .find(|it| text(it).contains("<crgt>"))
        .unwrap();
    let amount = "<currencyFactor>25</currencyFactor><currencyScale>-2</currencyScale>";
    assert!(text(tariff).contains(amount), "{}", text(tariff));
    assert!(text(&call.serve("INFO")).contains("<aocrg>"));
    exchange.wait_events("acknowledged", 2);
    call.hang_up();

    for ends in [gateway.wait_records(2), exchange.wait_events("released", 2)] {
        assert_eq!(
            ends.iter().map(cents).collect::<Vec<_>>(),
            [199.into(), 75.into()]
        );
    }
}

/// The links in `ctl status`.
fn links(gateway: &Gateway) -> Vec<Value> {
    let output = gateway
        .command(&["ctl", "status", "--json"])
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let status: Value = serde_json::from_slice(&output.stdout).unwrap();
    status["m3ua"]["links"].as_array().unwrap().clone()
}

/// `rate` replays each record to its total.
fn assert_rate_agrees(gateway: &Gateway) {
    let records = gateway.records();
    let lines: Vec<_> = records.iter().map(Value::to_string).collect();
    std::fs::write(gateway.path("all.jsonl"), lines.join("\n")).unwrap();
    let output = gateway
        .command(&["rate", "--json", "all.jsonl"])
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let rated = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    let rated: Vec<_> = rated.map(|it| it.unwrap()["total"].clone()).collect();
    assert_eq!(
        rated,
        records
            .iter()
            .map(|it| it["total"].clone())
            .collect::<Vec<_>>()
    );
}
