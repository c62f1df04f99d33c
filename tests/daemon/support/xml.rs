//! Tariff bodies, written by hand.

/// A tariff of one charge at answer, in euro cents.
pub fn tariff_xml(cents: u32) -> String {
    let tariff = format!(
        "<chargingTariff><tariffCurrency><currentTariffCurrency>\
         <communicationChargeSequenceCurrency><currencyFactorScale>{}</currencyFactorScale>\
         <tariffDuration>0</tariffDuration><subTariffControl>true</subTariffControl>\
         </communicationChargeSequenceCurrency>\
         <tariffControlIndicators>true</tariffControlIndicators>\
         </currentTariffCurrency></tariffCurrency></chargingTariff>",
        amount(cents)
    );
    document("crgt", &tariff)
}

/// An add-on in euro cents.
pub fn add_on_xml(cents: u32) -> String {
    let charge = format!(
        "<addOnChargeCurrency>{}</addOnChargeCurrency>",
        amount(cents)
    );
    document("aocrg", &format!("<addOnCharge>{charge}</addOnCharge>"))
}

fn amount(cents: u32) -> String {
    format!("<currencyFactor>{cents}</currencyFactor><currencyScale>-2</currencyScale>")
}

fn document(kind: &str, charge: &str) -> String {
    format!(
        "<messageType xmlns=\"http://uri.etsi.org/ngn/params/xml/simservs/sci\"><{kind}>\
         <chargingControlIndicators>\
         <immediateChangeOfActuallyAppliedTariff>false</immediateChangeOfActuallyAppliedTariff>\
         <delayUntilStart>false</delayUntilStart></chargingControlIndicators>{charge}\
         <originationIdentification><networkIdentification>0282060207</networkIdentification>\
         <referenceID>1</referenceID></originationIdentification><currency>EUR</currency>\
         </{kind}></messageType>"
    )
}
