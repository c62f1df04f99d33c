//! The ASN.1 module of ES 201 296 clause 9, derived with rasn. Tags are implicit unless marked.
//!
//! The library reads each field by hand. This is a second decoder to compare it with.

mod values;

use rasn::prelude::*;

pub use values::read;

#[derive(AsnType, Decode)]
#[rasn(choice)]
pub enum ChargingMessageType {
    #[rasn(tag(0))]
    Crgt(Box<ChargingTariffInformation>),
    #[rasn(tag(1))]
    Aocrg(AddOnChargingInformation),
    #[rasn(tag(2))]
    Crga(ChargingAcknowledgementInformation),
    #[rasn(tag(3))]
    Start(StartCharging),
    #[rasn(tag(4))]
    Stop(StopCharging),
}

#[derive(AsnType, Decode)]
pub struct ChargingTariffInformation {
    #[rasn(tag(0), size("1..=8"))]
    pub charging_control_indicators: ChargingControlIndicators,
    #[rasn(tag(explicit(1)))]
    pub charging_tariff: ChargingTariff,
    #[rasn(tag(2), size(1))]
    pub extensions: Option<Vec<ExtensionField>>,
    #[rasn(tag(3))]
    pub origination_identification: ChargingReferenceIdentification,
    #[rasn(tag(4))]
    pub destination_identification: Option<ChargingReferenceIdentification>,
    #[rasn(tag(5))]
    pub currency: Currency,
}

#[derive(AsnType, Decode)]
#[rasn(choice)]
pub enum ChargingTariff {
    #[rasn(tag(0))]
    TariffCurrency(TariffCurrency),
    #[rasn(tag(1))]
    TariffPulse(TariffPulse),
}

#[derive(AsnType, Decode)]
pub struct AddOnChargingInformation {
    #[rasn(tag(0), size("1..=8"))]
    pub charging_control_indicators: ChargingControlIndicators,
    #[rasn(tag(explicit(1)))]
    pub add_on_charge: AddOnCharge,
    #[rasn(tag(2), size(1))]
    pub extensions: Option<Vec<ExtensionField>>,
    #[rasn(tag(3))]
    pub origination_identification: ChargingReferenceIdentification,
    #[rasn(tag(4))]
    pub destination_identification: Option<ChargingReferenceIdentification>,
    #[rasn(tag(5))]
    pub currency: Currency,
}

#[derive(AsnType, Decode)]
#[rasn(choice)]
pub enum AddOnCharge {
    #[rasn(tag(0))]
    AddOnChargeCurrency(CurrencyFactorScale),
    #[rasn(tag(1))]
    AddOnChargePulse(PulseUnits),
}

#[derive(AsnType, Decode)]
pub struct ChargingAcknowledgementInformation {
    #[rasn(tag(0), size("1..=8"))]
    pub acknowledgement_indicators: AcknowledgementIndicators,
    #[rasn(tag(1), size(1))]
    pub extensions: Option<Vec<ExtensionField>>,
    #[rasn(tag(2))]
    pub origination_identification: ChargingReferenceIdentification,
    #[rasn(tag(3))]
    pub destination_identification: ChargingReferenceIdentification,
}

#[derive(AsnType, Decode)]
pub struct StartCharging {
    #[rasn(tag(0), size("1..=6"))]
    pub network_operators: Option<Vec<NetworkIdentification>>,
    #[rasn(tag(1), size(1))]
    pub extensions: Option<Vec<ExtensionField>>,
    #[rasn(tag(2))]
    pub origination_identification: ChargingReferenceIdentification,
}

#[derive(AsnType, Decode)]
pub struct StopCharging {
    #[rasn(tag(0), size("1..=8"))]
    pub stop_indicators: StopIndicators,
    #[rasn(tag(1), size("1..=6"))]
    pub network_operators: Option<Vec<NetworkIdentification>>,
    #[rasn(tag(2), size(1))]
    pub extensions: Option<Vec<ExtensionField>>,
    #[rasn(tag(3))]
    pub origination_identification: ChargingReferenceIdentification,
}

#[derive(AsnType, Decode)]
pub struct TariffCurrency {
    #[rasn(tag(0))]
    pub current_tariff_currency: Option<TariffCurrencyFormat>,
    #[rasn(tag(1))]
    pub tariff_switch_currency: Option<TariffSwitchCurrency>,
}

#[derive(AsnType, Decode)]
pub struct TariffSwitchCurrency {
    #[rasn(tag(0))]
    pub next_tariff_currency: TariffCurrencyFormat,
    #[rasn(tag(1))]
    pub tariff_switchover_time: TariffSwitchoverTime,
}

#[derive(AsnType, Decode)]
pub struct TariffCurrencyFormat {
    #[rasn(tag(0), size("1..=4"))]
    pub communication_charge_sequence_currency: Option<Vec<CommunicationChargeCurrency>>,
    #[rasn(tag(1), size("1..=8"))]
    pub tariff_control_indicators: TariffControlIndicators,
    #[rasn(tag(2))]
    pub call_attempt_charge_currency: Option<CurrencyFactorScale>,
    #[rasn(tag(3))]
    pub call_setup_charge_currency: Option<CurrencyFactorScale>,
}

#[derive(AsnType, Decode)]
pub struct CommunicationChargeCurrency {
    #[rasn(tag(0))]
    pub currency_factor_scale: CurrencyFactorScale,
    #[rasn(tag(1), value("0..=36000"))]
    pub tariff_duration: u16,
    #[rasn(tag(2), size("1..=8"))]
    pub sub_tariff_control: SubTariffControl,
}

#[derive(AsnType, Decode)]
pub struct CurrencyFactorScale {
    #[rasn(tag(0), value("0..=999999"), default)]
    pub currency_factor: u32,
    #[rasn(tag(1), value("-7..=3"), default)]
    pub currency_scale: i8,
}

#[derive(AsnType, Decode)]
pub struct TariffPulse {
    #[rasn(tag(0))]
    pub current_tariff_pulse: Option<TariffPulseFormat>,
    #[rasn(tag(1))]
    pub tariff_switch_pulse: Option<TariffSwitchPulse>,
}

#[derive(AsnType, Decode)]
pub struct TariffSwitchPulse {
    #[rasn(tag(0))]
    pub next_tariff_pulse: TariffPulseFormat,
    #[rasn(tag(1))]
    pub tariff_switchover_time: TariffSwitchoverTime,
}

#[derive(AsnType, Decode)]
pub struct TariffPulseFormat {
    #[rasn(tag(0), size("1..=4"))]
    pub communication_charge_sequence_pulse: Option<Vec<CommunicationChargePulse>>,
    #[rasn(tag(1), size("1..=8"))]
    pub tariff_control_indicators: TariffControlIndicators,
    #[rasn(tag(2))]
    pub call_attempt_charge_pulse: Option<PulseUnits>,
    #[rasn(tag(3))]
    pub call_setup_charge_pulse: Option<PulseUnits>,
}

#[derive(AsnType, Decode)]
pub struct CommunicationChargePulse {
    #[rasn(tag(0))]
    pub pulse_units: PulseUnits,
    #[rasn(tag(1))]
    pub charge_unit_time_interval: ChargeUnitTimeInterval,
    #[rasn(tag(2), value("0..=36000"))]
    pub tariff_duration: u16,
}

#[derive(AsnType, Decode)]
pub struct ChargingReferenceIdentification {
    #[rasn(tag(0))]
    pub network_identification: NetworkIdentification,
    #[rasn(tag(1))]
    pub reference_id: u32,
}

#[derive(AsnType, Decode)]
pub struct ExtensionField {
    pub r#type: Code,
    #[rasn(default)]
    pub criticality: CriticalityType,
    #[rasn(tag(explicit(1)))]
    pub value: Any,
}

#[derive(AsnType, Decode)]
#[rasn(choice)]
pub enum Code {
    Local(i64),
    Global(ObjectIdentifier),
}

#[derive(AsnType, Decode, Clone, Copy, Debug, Default, PartialEq)]
#[rasn(enumerated)]
pub enum CriticalityType {
    #[default]
    Ignore = 0,
    Abort = 1,
}

/// An extensible ENUMERATED from noIndication (0) to uSDollar (27). It is read as a number, because
/// a derived enum would refuse the values that networks add.
#[derive(AsnType, Decode)]
#[rasn(delegate, tag(universal, 10))]
pub struct Currency(pub u16);

/// An OBJECT IDENTIFIER, read as its contents, because rasn's own type has arcs of only 32 bits.
#[derive(AsnType, Decode)]
#[rasn(delegate, tag(universal, 6))]
pub struct ObjectIdentifier(pub OctetString);

pub type NetworkIdentification = ObjectIdentifier;
/// subscriberCharge (0), immediateChangeOfActuallyAppliedTariff (1), delayUntilStart (2).
pub type ChargingControlIndicators = BitString;
/// accepted (0).
pub type AcknowledgementIndicators = BitString;
/// callAttemptChargesApplicable (0).
pub type StopIndicators = BitString;
/// non-cyclicTariff (0).
pub type TariffControlIndicators = BitString;
/// oneTimeCharge (0).
pub type SubTariffControl = BitString;
/// The low octet comes first.
pub type ChargeUnitTimeInterval = FixedOctetString<2>;
pub type PulseUnits = FixedOctetString<1>;
pub type TariffSwitchoverTime = FixedOctetString<1>;
