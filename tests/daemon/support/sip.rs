//! SIP messages as plain text, read without the gateway's parser.

pub const SCI: &str = "application/vnd.etsi.sci+xml";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sip(pub String);

impl Sip {
    /// `body` is a type and its content.
    pub fn new(first_line: &str, headers: &[String], body: Option<(&str, &str)>) -> Self {
        let mut text = format!("{first_line}\r\n{}\r\n", headers.join("\r\n"));
        if let Some((kind, _)) = body {
            text += &format!("Content-Type: {kind}\r\n");
        }
        let content = body.map_or("", |(_, content)| content);
        Self(text + &format!("Content-Length: {}\r\n\r\n{content}", content.len()))
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers(name).first().copied()
    }

    pub fn headers(&self, name: &str) -> Vec<&str> {
        let lines = self.0.lines().skip(1).take_while(|line| !line.is_empty());
        (lines.filter_map(|line| line.split_once(':')))
            .filter(|(found, _)| found.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.trim())
            .collect()
    }

    pub fn status(&self) -> Option<u16> {
        self.0.strip_prefix("SIP/2.0 ")?.get(..3)?.parse().ok()
    }

    /// The method in CSeq.
    pub fn method(&self) -> &str {
        self.header("CSeq").unwrap().split(' ').nth(1).unwrap()
    }

    pub fn cseq(&self) -> u32 {
        let number = self.header("CSeq").unwrap().split(' ').next();
        number.unwrap().parse().unwrap()
    }

    pub fn is_request(&self, method: &str) -> bool {
        self.status().is_none() && self.method() == method
    }

    pub fn call_id(&self) -> &str {
        self.header("Call-ID").unwrap()
    }

    pub fn body(&self) -> &str {
        self.0.split_once("\r\n\r\n").unwrap().1
    }

    /// The text of the first XML element of this name.
    pub fn element(&self, name: &str) -> Option<&str> {
        let rest = self.body().split_once(&format!("<{name}>"))?.1;
        rest.split('<').next()
    }
}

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
