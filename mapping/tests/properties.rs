//! Seeded properties of both codecs and the mapping.
#![allow(clippy::unwrap_used)]

mod schema;

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use tariffgate_codec_asn1::{
    Acknowledgement, AddOnCharge, Amount, ChargeUnitTimeInterval, ChargingInformation,
    ChargingTariff, ControlIndicators, Criticality, Currency, CurrencySubtariff, Extension,
    ExtensionCode, ExtensionValue, Message, NetworkId, NetworkOperators, PulseSubtariff,
    PulseUnits, Reference, Start, Stop, Subtariff, Subtariffs, SwitchOverTime, Tariff,
    TariffDuration, TariffSwitch, Tariffs, salvage,
};
use tariffgate_mapping::{Options, from_xml, to_xml};

fn network() -> impl Strategy<Value = NetworkId> {
    vec((any::<u64>(), 0..64_u32), 1..5).prop_map(|arcs| {
        let dotted: String = arcs
            .iter()
            .map(|(arc, shift)| format!(".{}", arc >> shift))
            .collect();
        format!("0.2{dotted}").parse().unwrap()
    })
}

fn reference() -> impl Strategy<Value = Reference> {
    (network(), any::<u32>(), 0..32_u32)
        .prop_map(|(network, id, shift)| Reference::new(network, id >> shift))
}

fn amount() -> impl Strategy<Value = Amount> + Clone {
    (0..=999_999_u32, 0..21_u32, -7..=3_i8)
        .prop_map(|(factor, shift, scale)| Amount::new(factor >> shift, scale).unwrap())
}

fn pulses() -> impl Strategy<Value = PulseUnits> + Clone {
    any::<u8>().prop_map(PulseUnits)
}

fn duration() -> impl Strategy<Value = TariffDuration> + Clone {
    prop_oneof![1 => Just(0), 4 => 1..=36_000_u16]
        .prop_map(|seconds| TariffDuration::new(seconds).unwrap())
}

fn tariffs<S: Subtariff>(
    subtariff: impl Strategy<Value = S> + Clone,
    charge: impl Strategy<Value = S::Charge> + Clone,
) -> impl Strategy<Value = Tariffs<S>> {
    let tariff = (
        vec(subtariff, 0..=4),
        any::<bool>(),
        option::of(charge.clone()),
        option::of(charge),
    )
        .prop_map(|(steps, non_cyclic, attempt_charge, setup_charge)| {
            let up_to_unlimited = steps
                .split_inclusive(|step| step.duration() == TariffDuration::UNLIMITED)
                .next();
            let subtariffs = Subtariffs::new(up_to_unlimited.unwrap_or_default()).unwrap();
            Tariff {
                subtariffs,
                non_cyclic,
                attempt_charge,
                setup_charge,
            }
        });
    (tariff.clone(), tariff, 1..=96_u8, 0..3).prop_map(|(current, next, time, shape)| {
        let switch = TariffSwitch {
            next,
            time: SwitchOverTime::new(time).unwrap(),
        };
        Tariffs::new(
            (shape != 0).then_some(current),
            (shape != 1).then_some(switch),
        )
        .unwrap()
    })
}

fn information<C: std::fmt::Debug>(
    charge: impl Strategy<Value = C>,
) -> impl Strategy<Value = ChargingInformation<C>> {
    (
        charge,
        any::<[bool; 2]>(),
        reference(),
        option::of(reference()),
        0..=27_u16,
    )
        .prop_map(
            |(charge, [restart, delay_until_start], origination, destination, currency)| {
                ChargingInformation {
                    control: ControlIndicators {
                        subscriber_charge: false,
                        restart,
                        delay_until_start,
                    },
                    destination,
                    ..ChargingInformation::new(charge, Currency::new(currency), origination)
                }
            },
        )
}

/// Messages that XML can carry whole.
fn mappable() -> BoxedStrategy<Message> {
    let in_money =
        (amount(), duration(), any::<bool>()).prop_map(|(amount, duration, one_time)| {
            CurrencySubtariff {
                amount,
                duration,
                one_time,
            }
        });
    let in_pulses =
        (pulses(), 0..=35_997_u16, duration()).prop_map(|(units, code, duration)| PulseSubtariff {
            units,
            interval: ChargeUnitTimeInterval::new(code).unwrap(),
            duration,
        });
    let tariff = prop_oneof![
        tariffs(in_money, amount())
            .prop_map(ChargingTariff::Currency)
            .boxed(),
        tariffs(in_pulses, pulses())
            .prop_map(ChargingTariff::Pulse)
            .boxed(),
    ];
    let add_on = prop_oneof![
        amount().prop_map(AddOnCharge::Currency),
        pulses().prop_map(AddOnCharge::Pulse)
    ];
    prop_oneof![
        3 => information(tariff).prop_map(Message::Tariff).boxed(),
        1 => information(add_on).prop_map(Message::AddOn).boxed(),
    ]
    .boxed()
}

fn extension() -> impl Strategy<Value = Box<Extension>> {
    let code = prop_oneof![
        any::<i64>().prop_map(ExtensionCode::Local),
        network().prop_map(ExtensionCode::Global)
    ];
    (
        code,
        select(&[Criticality::Ignore, Criticality::Abort]),
        vec(any::<u8>(), 0..20),
    )
        .prop_map(|(code, criticality, octets)| {
            let value = [
                &[0x30, 0x80, 0x04, octets.len() as u8],
                &octets[..],
                &[0, 0],
            ]
            .concat();
            Box::new(Extension {
                code,
                criticality,
                value: ExtensionValue::new(&value).unwrap(),
            })
        })
}

fn any_message() -> impl Strategy<Value = Message> {
    let parts = (
        mappable(),
        option::of(extension()),
        vec(network(), 0..=6),
        reference(),
        any::<(bool, u16)>(),
        0..6,
    );
    parts.prop_map(
        |(message, extension, operators, other, (flag, currency), kind)| {
            let operators = NetworkOperators::try_from(operators).unwrap();
            let origination = message.origination().clone();
            match (kind, message) {
                (0, _) => Message::Acknowledgement(Acknowledgement {
                    accepted: flag,
                    extension,
                    origination,
                    destination: other,
                }),
                (1, _) => Message::Start(Start {
                    operators,
                    extension,
                    origination,
                }),
                (2, _) => Message::Stop(Stop {
                    attempt_charges_applicable: flag,
                    operators,
                    extension,
                    origination,
                }),
                (_, Message::Tariff(mut fields)) => {
                    fields.control.subscriber_charge = flag;
                    Message::Tariff(ChargingInformation {
                        extension,
                        currency: Currency::new(currency),
                        ..fields
                    })
                }
                (_, add_on) => add_on,
            }
        },
    )
}

type Mutation = (Index, u8, u8);

fn mutate(mut bytes: Vec<u8>, mutations: &[Mutation]) -> Vec<u8> {
    for (place, how, byte) in mutations {
        let at = place.index(bytes.len());
        match how % 8 {
            0 => bytes.insert(at, *byte),
            1 if bytes.len() > 1 => drop(bytes.remove(at)),
            2 => bytes.truncate(at + 1),
            3 | 4 => bytes[at] = *byte,
            _ => bytes[at] ^= 1 << (byte % 8),
        }
    }
    bytes
}

/// Writes definite-length BER again with each length in a form that `forms` picks.
fn respell(mut ber: &[u8], forms: &mut impl Iterator<Item = u8>) -> Vec<u8> {
    let mut out = Vec::new();
    while let [tag, first, rest @ ..] = ber {
        let (digits, rest) = rest.split_at(usize::from(first.saturating_sub(0x80)));
        let short = if digits.is_empty() {
            usize::from(*first)
        } else {
            0
        };
        let (contents, rest) = rest.split_at(
            digits
                .iter()
                .fold(short, |n, digit| n << 8 | usize::from(*digit)),
        );
        let constructed = tag & 0x20 != 0;
        let contents = if constructed {
            respell(contents, forms)
        } else {
            contents.to_vec()
        };
        let [high, low] = u16::try_from(contents.len()).unwrap().to_be_bytes();
        out.push(*tag);
        out.extend(match forms.next().unwrap() % 3 {
            0 if constructed => [&[0x80], &contents[..], &[0, 0]].concat(),
            1 if contents.len() < 0x80 => [&[low], &contents[..]].concat(),
            _ => [&[0x83, 0, high, low], &contents[..]].concat(),
        });
        ber = rest;
    }
    out
}

/// The name and the value of each element that has text, found without the library's XML reader.
/// Spellings of one value are made equal.
fn values(xml: &[u8]) -> Vec<(String, String)> {
    let xml = String::from_utf8_lossy(xml);
    let value = |element: &str| {
        let (tag, text) = element.split_once('>')?;
        let name = tag.split_whitespace().next()?;
        let text = text
            .trim()
            .to_uppercase()
            .replace("TRUE", "1")
            .replace("FALSE", "0");
        let value = text
            .parse::<i128>()
            .map_or(text, |number| number.to_string());
        (!value.is_empty()).then(|| (name.to_owned(), value))
    };
    xml.split('<').filter_map(value).collect()
}

proptest! {
    #![proptest_config(Config { cases: 400, rng_seed: RngSeed::Fixed(201_296), failure_persistence: None, ..Config::default() })]

    #[test]
    fn ber_and_json_round_trip(message in any_message()) {
        let ber = message.encode();
        prop_assert_eq!(&Message::decode(&ber)?, &message);
        prop_assert_eq!(&serde_json::from_str::<Message>(&serde_json::to_string(&message)?)?, &message);
        let salvaged = salvage(&ber).unwrap();
        prop_assert_eq!(salvaged.origination.as_ref(), Some(message.origination()));
        prop_assert_eq!(salvaged.destination.as_ref(), message.destination());
    }

    #[test]
    fn any_form_of_length_gives_the_same_message(message in mappable(), forms in vec(any::<u8>(), 1..30)) {
        let ber = respell(&message.encode(), &mut forms.into_iter().cycle());
        prop_assert_eq!(Message::decode(&ber)?, message);
    }

    #[test]
    fn xml_round_trips_without_a_note(message in mappable(), dialect: (bool, bool, bool)) {
        let mut options = Options::default();
        (options.compact, options.acrg, options.swap_interval_octets) = dialect;
        let xml = to_xml(&message, &options)?;
        let back = from_xml(xml.value.as_bytes(), &options)?;
        prop_assert_eq!(back.value, message);
        prop_assert!(xml.notes.is_empty() && back.notes.is_empty());
    }

    #[test]
    fn mutated_ber_is_refused_or_keeps_its_values(message in any_message(), rounds in vec(vec(any::<Mutation>(), 1..4), 20)) {
        for mutations in rounds {
            let ber = mutate(message.encode(), &mutations);
            let salvaged = salvage(&ber).and_then(|salvaged| salvaged.origination);
            match Message::decode(&ber) {
                Ok(taken) => {
                    prop_assert_eq!(salvaged.as_ref(), Some(taken.origination()));
                    prop_assert_eq!(&schema::read(&ber)?, &taken, "{}", hex::encode(&ber));
                    prop_assert_eq!(Message::decode(&taken.encode())?, taken);
                }
                Err(error) => prop_assert!(error.offset() <= ber.len(), "{}", error),
            }
        }
    }

    #[test]
    fn mutated_xml_is_refused_or_keeps_its_values(message in mappable(), rounds in vec(vec(any::<Mutation>(), 1..3), 8)) {
        let options = Options::default();
        let xml = to_xml(&message, &options)?.value.into_bytes();
        for mutations in rounds {
            let mutated = mutate(xml.clone(), &mutations);
            if let Ok(taken) = from_xml(&mutated, &options) {
                let again = to_xml(&schema::read(&taken.value.encode())?, &options)?;
                prop_assert_eq!(values(again.value.as_bytes()), values(&mutated));
                prop_assert_eq!(from_xml(again.value.as_bytes(), &options)?.value, taken.value);
            }
        }
    }
}
