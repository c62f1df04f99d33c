//! The choices that Table 1 leaves to the two networks.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tariffgate_codec_asn1::{Currency, NetworkId};
use tariffgate_codec_xml::{CurrencyCode, Dialect};

use crate::IsupTimeUnit;

/// How to convert for one peer. The default is the standard's behaviour, with nothing guessed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Options {
    /// The XML has `chargeUnitTimeInterval` with its high octet first, in both directions.
    pub swap_interval_octets: bool,
    /// Towards BER, set `subscriberCharge`: the charge is for the bill, not only for advice.
    pub subscriber_charge: bool,
    /// Towards XML, write an add-on as `acrg`.
    pub acrg: bool,
    /// Towards XML, write one line.
    pub compact: bool,
    /// Towards BER, the network that each `networkIdentification` text stands for, in either case.
    pub aliases: BTreeMap<String, NetworkId>,
    /// Towards BER, the origination for text that is neither an object identifier nor an alias.
    /// Without it, such text is refused.
    pub fallback_network: Option<NetworkId>,
    /// Currencies beyond those that ES 201 296 names.
    pub currencies: Currencies,
    /// The ISUP side's time unit, if it may differ from SIP's second. In both directions, a tariff
    /// with a periodic amount of money then becomes one that costs exactly the same, or is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub isup_time_unit: Option<IsupTimeUnit>,
}

impl Options {
    pub(crate) fn dialect(&self) -> Dialect {
        let mut dialect = Dialect::default();
        dialect.swap_interval_octets = self.swap_interval_octets;
        dialect.acrg = self.acrg;
        dialect.compact = self.compact;
        dialect
    }

    pub(crate) fn alias(&self, text: &str) -> Option<&NetworkId> {
        self.aliases.get(text).or_else(|| {
            self.aliases
                .iter()
                .find_map(|(alias, network)| alias.eq_ignore_ascii_case(text).then_some(network))
        })
    }
}

/// The named currencies, and further pairs of code and number that two networks have agreed.
///
/// Its serde form is the further pairs alone, such as `{"CNY": 28}`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "BTreeMap<CurrencyCode, u16>")]
pub struct Currencies(BTreeMap<CurrencyCode, u16>);

/// A pair that would give one code two numbers, or one number two codes.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("currency {code} cannot be number {number}: {other_code} is number {other_number}")]
pub struct CurrencyClash {
    code: CurrencyCode,
    number: u16,
    other_code: CurrencyCode,
    other_number: u16,
}

impl Currencies {
    /// Adds a pair, unless its code or its number already means something else.
    pub fn add(&mut self, code: CurrencyCode, number: u16) -> Result<(), CurrencyClash> {
        let by_code = self
            .currency(code)
            .map(|currency| (code, currency.number()));
        let by_number = self.code(Currency::new(number)).map(|code| (code, number));
        match by_code.or(by_number) {
            Some(pair) if pair == (code, number) => {}
            Some((other_code, other_number)) => {
                return Err(CurrencyClash {
                    code,
                    number,
                    other_code,
                    other_number,
                });
            }
            None => drop(self.0.insert(code, number)),
        }
        Ok(())
    }

    /// The ISO 4217 code of a currency, named or added.
    pub fn code(&self, currency: Currency) -> Option<CurrencyCode> {
        match currency.code() {
            Some(code) => code.parse().ok(),
            None => self
                .0
                .iter()
                .find_map(|(code, number)| (*number == currency.number()).then_some(*code)),
        }
    }

    /// The currency of an ISO 4217 code, named or added.
    pub fn currency(&self, code: CurrencyCode) -> Option<Currency> {
        Currency::from_code(code.as_str()).or_else(|| self.0.get(&code).copied().map(Currency::new))
    }
}

impl TryFrom<BTreeMap<CurrencyCode, u16>> for Currencies {
    type Error = CurrencyClash;

    fn try_from(pairs: BTreeMap<CurrencyCode, u16>) -> Result<Self, CurrencyClash> {
        let mut currencies = Self::default();
        pairs
            .into_iter()
            .try_for_each(|(code, number)| currencies.add(code, number))?;
        Ok(currencies)
    }
}
