//! The demo's calls. They say what the neighbours send, and nothing of what should come of it.
//!
//! No price here changes within half a minute of the answer. Three clocks meter each call, and
//! their totals must be equal even on a machine that stalls.

use jiff::Timestamp;

/// The gateway's agreements: the exchanges' operator, and that of the SIP services.
pub const AGREEMENTS: &str = r#"operator = [
    { network_id = "0.2.262.1", max_per_minute = ["3.00 EUR", "20 pulses"] },
    { network_id = "0.2.262.2" },
]"#;

/// The SIP services' node: 0.2.262.2.4930.10115.7001.
const SIP_NODE: &str = "<networkIdentification>02820602A642CF03B659</networkIdentification>\
                        <referenceID>2026030201</referenceID>";

#[derive(Clone)]
pub struct Scene {
    pub title: &'static str,
    pub story: &'static str,
    pub called: &'static str,
    pub caller: Caller,
    /// The gateway must refuse the tariff, which `trace` reports as a finding.
    pub is_refused: bool,
}

#[derive(Clone)]
pub enum Caller {
    /// The SIP peer calls, and the exchange follows `incoming`, a table of its scenario.
    Sip {
        gets: &'static str,
        incoming: &'static str,
    },
    /// The exchange calls. The SIP peer sends `early` in a 183, and `later` in an INFO.
    Isup { early: String, later: String },
}

pub fn all(now: Timestamp) -> Vec<Scene> {
    let from_sip = |incoming| Caller::Sip {
        gets: "tariffs",
        incoming,
    };
    vec![
        Scene {
            title: "A SIP caller rings a premium-rate number",
            story: "The exchange sends its tariff in BER while the phone rings, and the caller gets \
                    it as XML in a reliable 183. A new price and an add-on follow in INFO requests.",
            called: "9005550101",
            caller: from_sip(
                r#"hold = 1.5
                send = [
                    { tariff = { price = "1.99 EUR per minute", setup = "0.10 EUR" }, when = "apm", after = 0.1 },
                    { tariff = "0.49 EUR per minute", restart = true, after = 0.5 },
                    { add_on = "0.50 EUR", after = 1 },
                ]"#,
            ),
            is_refused: false,
        },
        Scene {
            title: "An ISUP caller rings a SIP service",
            story: "The tariff goes the other way. The exchange acknowledges it with a reference of \
                    its own, identification B, which the gateway writes into the add-on.",
            called: "9005550102",
            caller: Caller::Isup {
                early: per_minute(99),
                later: add_on(250),
            },
            is_refused: false,
        },
        Scene {
            title: "A tariff in meter pulses",
            story: "Pulses cross as pulses. The gateway never guesses what one is worth.",
            called: "9005550103",
            caller: from_sip(
                r#"hold = 1
                send = [
                    { tariff = { price = "2 pulses per 30s", setup = "1 pulse" } },
                    { add_on = "5 pulses", after = 0.5 },
                ]"#,
            ),
            is_refused: false,
        },
        Scene {
            title: "A tariff too long for one ISUP message",
            story: "The service changes to a tariff of four steps, with four more for later in the \
                    day. The gateway sends it in segments, and the exchange puts them together. \
                    Its set-up charge does not apply, as the call has been answered already.",
            called: "9005550104",
            caller: Caller::Isup {
                early: per_minute(14),
                later: with_switch_over(now),
            },
            is_refused: false,
        },
        Scene {
            title: "A caller who sees the running cost",
            story: "This peer is set to get advice of charge, so the gateway does the sums: the rate \
                    at the start (AOC-S), the cost as it grows (AOC-D), and the total (AOC-E).",
            called: "9005550105",
            caller: Caller::Sip {
                gets: "advice",
                incoming: r#"hold = 2.6
                send = [
                    { tariff = "0.20 EUR per minute" },
                    { add_on = "0.50 EUR", after = 0.4 },
                    { add_on = "1.00 EUR", after = 1.4 },
                ]"#,
            },
            is_refused: false,
        },
        Scene {
            title: "A tariff outside the agreement",
            story: "This operator may charge 3.00 EUR a minute at most. The gateway answers \"not \
                    accepted\", and the caller is never charged. The finding is the one intended.",
            called: "9005550106",
            caller: from_sip(
                r#"hold = 0.2
                send = [{ tariff = "9.99 EUR per minute" }]"#,
            ),
            is_refused: true,
        },
    ]
}

fn element(name: &str, content: impl std::fmt::Display) -> String {
    format!("<{name}>{content}</{name}>")
}

fn money(name: &str, factor: u32, scale: i8) -> String {
    let fields = element("currencyFactor", factor) + &element("currencyScale", scale);
    element(name, fields)
}

fn subtariff(factor: u32, scale: i8, seconds: u32, is_one_time: bool) -> String {
    let fields = [
        money("currencyFactorScale", factor, scale),
        element("tariffDuration", seconds),
        element("subTariffControl", is_one_time),
    ];
    element("communicationChargeSequenceCurrency", fields.concat())
}

fn document(kind: &str, restart: bool, charge: &str) -> String {
    let indicators = element("immediateChangeOfActuallyAppliedTariff", restart)
        + &element("delayUntilStart", false);
    let fields = [
        &element("chargingControlIndicators", indicators),
        charge,
        &element("originationIdentification", SIP_NODE),
        &element("currency", "EUR"),
    ];
    let namespace = tariffgate_codec_xml::NAMESPACE;
    let message = element(kind, fields.concat());
    format!("<?xml version=\"1.0\"?><messageType xmlns=\"{namespace}\">{message}</messageType>")
}

fn tariff(restart: bool, tariffs: &str) -> String {
    let charge = element("chargingTariff", element("tariffCurrency", tariffs));
    document("crgt", restart, &charge)
}

fn per_minute(cents: u32) -> String {
    let cyclic = subtariff(cents, -2, 60, true) + &element("tariffControlIndicators", false);
    tariff(false, &element("currentTariffCurrency", cyclic))
}

fn add_on(cents: u32) -> String {
    let charge = element("addOnCharge", money("addOnChargeCurrency", cents, -2));
    document("aocrg", false, &charge)
}

/// A minimum charge and three falling rates; and half of each from six hours on.
fn with_switch_over(now: Timestamp) -> String {
    let steps = |divisor: u32| {
        [
            subtariff(900_000 / divisor, -6, 180, true),
            subtariff(200_000 / divisor, -7, 600, false),
            subtariff(150_000 / divisor, -7, 1800, false),
            subtariff(100_000 / divisor, -7, 0, false),
            element("tariffControlIndicators", true),
            money("callAttemptChargeCurrency", 500_000 / divisor, -7),
            money("callSetupChargeCurrency", 100_000 / divisor, -6),
        ]
        .concat()
    };
    // Quarter hours of the day in GMT, from 1 to 96.
    let quarter = (now.as_second() / 900 + 24).rem_euclid(96) + 1;
    let switch = element("nextTariffCurrency", steps(2))
        + &element("tariffSwitchOverTime", format_args!("{quarter:02X}"));
    let current = element("currentTariffCurrency", steps(1));
    tariff(true, &(current + &element("tariffSwitchCurrency", switch)))
}
