//! Tariffs that cross between ISUP's time unit and SIP's.

use tariffgate_charging::{Due, MeterOptions, TimeUnit};
use tariffgate_codec_asn1::{Currency, Message, TariffInformation};
use tariffgate_mapping::{IsupTimeUnit, Options, from_xml, to_xml};

pub fn of(meter: MeterOptions) -> IsupTimeUnit {
    IsupTimeUnit::new(meter.time_unit.get(), meter.due == Due::InArrears)
}

/// Gives a tariff the form in which it is read back from XML, if it can go there.
pub fn restate(message: &mut Message, meter: MeterOptions) {
    if let Message::Tariff(crgt) = message
        && meter.time_unit != TimeUnit::default()
    {
        let mut options = Options::default();
        options.isup_time_unit = Some(of(meter));
        // Only the charge goes, as XML may have no form for the currency or an extension.
        let bare = TariffInformation::new(crgt.charge, Currency::EUR, crgt.origination.clone());
        let back = to_xml(&Message::Tariff(bare), &options)
            .and_then(|xml| from_xml(xml.value.as_bytes(), &options));
        if let Ok(Message::Tariff(back)) = back.map(|it| it.value) {
            crgt.charge = back.charge;
        }
    }
}
