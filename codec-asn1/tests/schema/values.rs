//! From the derived types to the library's values.

use tariffgate_codec_asn1 as lib;

use super::*;

/// The message as the derived decoder reads it. Panics on a value that the library's types refuse.
pub fn read(ber: &[u8]) -> Result<lib::Message, rasn::error::DecodeError> {
    Ok(match rasn::ber::decode(ber)? {
        ChargingMessageType::Crgt(it) => lib::Message::Tariff(lib::ChargingInformation {
            control: control(&it.charging_control_indicators),
            charge: match it.charging_tariff {
                ChargingTariff::TariffCurrency(it) => {
                    lib::ChargingTariff::Currency(currency_tariffs(it))
                }
                ChargingTariff::TariffPulse(it) => lib::ChargingTariff::Pulse(pulse_tariffs(it)),
            },
            extension: extension(it.extensions),
            origination: reference(it.origination_identification),
            destination: it.destination_identification.map(reference),
            currency: lib::Currency::new(it.currency.0),
        }),
        ChargingMessageType::Aocrg(it) => lib::Message::AddOn(lib::ChargingInformation {
            control: control(&it.charging_control_indicators),
            charge: match it.add_on_charge {
                AddOnCharge::AddOnChargeCurrency(it) => lib::AddOnCharge::Currency(amount(it)),
                AddOnCharge::AddOnChargePulse(it) => lib::AddOnCharge::Pulse(pulses(it)),
            },
            extension: extension(it.extensions),
            origination: reference(it.origination_identification),
            destination: it.destination_identification.map(reference),
            currency: lib::Currency::new(it.currency.0),
        }),
        ChargingMessageType::Crga(it) => lib::Message::Acknowledgement(lib::Acknowledgement {
            accepted: bit(&it.acknowledgement_indicators, 0),
            extension: extension(it.extensions),
            origination: reference(it.origination_identification),
            destination: reference(it.destination_identification),
        }),
        ChargingMessageType::Start(it) => lib::Message::Start(lib::Start {
            operators: list(it.network_operators, object_id).try_into().unwrap(),
            extension: extension(it.extensions),
            origination: reference(it.origination_identification),
        }),
        ChargingMessageType::Stop(it) => lib::Message::Stop(lib::Stop {
            attempt_charges_applicable: bit(&it.stop_indicators, 0),
            operators: list(it.network_operators, object_id).try_into().unwrap(),
            extension: extension(it.extensions),
            origination: reference(it.origination_identification),
        }),
    })
}

fn currency_tariffs(it: TariffCurrency) -> lib::Tariffs<lib::CurrencySubtariff> {
    let subtariff = |it: CommunicationChargeCurrency| lib::CurrencySubtariff {
        amount: amount(it.currency_factor_scale),
        one_time: bit(&it.sub_tariff_control, 0),
        duration: lib::TariffDuration::new(it.tariff_duration).unwrap(),
    };
    let tariff = |it: TariffCurrencyFormat| lib::Tariff {
        subtariffs: list(it.communication_charge_sequence_currency, subtariff)
            .try_into()
            .unwrap(),
        non_cyclic: bit(&it.tariff_control_indicators, 0),
        attempt_charge: it.call_attempt_charge_currency.map(amount),
        setup_charge: it.call_setup_charge_currency.map(amount),
    };
    let switch = it.tariff_switch_currency.map(|it| lib::TariffSwitch {
        next: tariff(it.next_tariff_currency),
        time: lib::SwitchOverTime::new(it.tariff_switchover_time[0]).unwrap(),
    });
    lib::Tariffs::new(it.current_tariff_currency.map(tariff), switch).unwrap()
}

fn pulse_tariffs(it: TariffPulse) -> lib::Tariffs<lib::PulseSubtariff> {
    let subtariff = |it: CommunicationChargePulse| lib::PulseSubtariff {
        units: pulses(it.pulse_units),
        interval: interval(it.charge_unit_time_interval),
        duration: lib::TariffDuration::new(it.tariff_duration).unwrap(),
    };
    let tariff = |it: TariffPulseFormat| lib::Tariff {
        subtariffs: list(it.communication_charge_sequence_pulse, subtariff)
            .try_into()
            .unwrap(),
        non_cyclic: bit(&it.tariff_control_indicators, 0),
        attempt_charge: it.call_attempt_charge_pulse.map(pulses),
        setup_charge: it.call_setup_charge_pulse.map(pulses),
    };
    let switch = it.tariff_switch_pulse.map(|it| lib::TariffSwitch {
        next: tariff(it.next_tariff_pulse),
        time: lib::SwitchOverTime::new(it.tariff_switchover_time[0]).unwrap(),
    });
    lib::Tariffs::new(it.current_tariff_pulse.map(tariff), switch).unwrap()
}

fn control(bits: &BitString) -> lib::ControlIndicators {
    lib::ControlIndicators {
        subscriber_charge: bit(bits, 0),
        restart: bit(bits, 1),
        delay_until_start: bit(bits, 2),
    }
}

fn amount(it: CurrencyFactorScale) -> lib::Amount {
    lib::Amount::new(it.currency_factor, it.currency_scale).unwrap()
}

fn pulses(it: PulseUnits) -> lib::PulseUnits {
    lib::PulseUnits(it[0])
}

fn interval(it: ChargeUnitTimeInterval) -> lib::ChargeUnitTimeInterval {
    lib::ChargeUnitTimeInterval::new(u16::from_le_bytes(*it)).unwrap()
}

fn reference(it: ChargingReferenceIdentification) -> lib::Reference {
    lib::Reference::new(object_id(it.network_identification), it.reference_id)
}

fn object_id(it: super::ObjectIdentifier) -> lib::ObjectId {
    lib::ObjectId::from_contents(&it.0).unwrap()
}

fn extension(fields: Option<Vec<ExtensionField>>) -> Option<Box<lib::Extension>> {
    let [it] = fields?.try_into().ok().unwrap();
    Some(Box::new(lib::Extension {
        code: match it.r#type {
            Code::Local(number) => lib::ExtensionCode::Local(number),
            Code::Global(id) => lib::ExtensionCode::Global(object_id(id)),
        },
        criticality: match it.criticality {
            CriticalityType::Ignore => lib::Criticality::Ignore,
            CriticalityType::Abort => lib::Criticality::Abort,
        },
        value: lib::ExtensionValue::new(it.value.as_bytes()).unwrap(),
    }))
}

fn bit(bits: &BitString, number: usize) -> bool {
    bits.get(number).is_some_and(|bit| *bit)
}

fn list<T, U>(items: Option<Vec<T>>, convert: impl Fn(T) -> U) -> Vec<U> {
    items.into_iter().flatten().map(convert).collect()
}
