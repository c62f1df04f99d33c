//! A program outside the workspace that uses each packaged library. `packaging/check` runs it.

use std::error::Error;
use std::time::Duration;

use tariffgate_charging::{
    DeterminationPoint, GenerationOptions, GenerationPoint, TariffEntry, TariffTable, TimeUnit,
};
use tariffgate_codec_asn1::{Message, Reference};
use tariffgate_codec_xml::{Dialect, Document};
use tariffgate_mapping::{Options, ber_to_xml, xml_to_ber};
use tariffgate_ss7::PointCode;

fn main() -> Result<(), Box<dyn Error>> {
    let now = "2026-03-02T10:00:00Z".parse()?;
    let entry = TariffEntry::new("0900", "1.99 EUR per minute");
    let table = TariffTable::new(&[entry], TimeUnit::default(), |_| None)?;
    let origin = Reference::new("0.2.262.1.7".parse()?, 1);
    let mut provider = DeterminationPoint::new(&table, "0900123", origin, now).ok_or("no price")?;
    let ber = provider.poll_transmit(now).ok_or("no tariff")?.encode();

    let options = Options::default();
    let xml = ber_to_xml(&ber, &options)?.value;
    let (_, remarks) = Document::read(xml.as_bytes(), Dialect::default())?;
    assert!(remarks.is_empty());
    let tariff = Message::decode(&xml_to_ber(xml.as_bytes(), &options)?.value)?;

    let mut exchange = GenerationPoint::new(GenerationOptions::new("0.2.262.9.1".parse()?).into());
    assert!(exchange.handle_message(&tariff, now, || 1).is_some());
    let end = now + Duration::from_secs(61);
    exchange.answer(now);
    exchange.release(end);
    let total = exchange.meter().total(end);
    assert_eq!(total.to_string(), "3.98 EUR");

    assert_eq!("2-068-1".parse::<PointCode>()?.value(), 4641);
    println!("two started minutes cost {total}");
    Ok(())
}
