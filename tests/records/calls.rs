//! What the tests share: messages, calls, and reading a records directory.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use tariffgate::store::{Disk, Store};
use tariffgate_charging::MeterOptions;
use tariffgate_codec_asn1::{
    AddOnCharge, AddOnInformation, Amount, ChargingTariff, Currency, CurrencySubtariff, Message,
    Reference, Tariff, TariffDuration, TariffInformation,
};
use tariffgate_engine::records::{
    CallDetails, CallDirection, Journal, Ledger, Party, Record, RecordId, RecordSettings, Source,
};

/// This many milliseconds after 10:00.
pub fn at(milliseconds: i64) -> Timestamp {
    "2026-03-02T10:00:00Z".parse::<Timestamp>().unwrap() + SignedDuration::from_millis(milliseconds)
}

pub fn reference(id: u32) -> Reference {
    Reference::new("0.2.262.1.7".parse().unwrap(), id)
}

/// 0.10 EUR to connect, then `cents` a second.
pub fn tariff(cents: u32) -> Message {
    let subtariff = CurrencySubtariff {
        amount: Amount::new(cents, -2).unwrap(),
        duration: TariffDuration::UNLIMITED,
        one_time: false,
    };
    let tariff = Tariff {
        subtariffs: subtariff.into(),
        non_cyclic: true,
        attempt_charge: None,
        setup_charge: Some(Amount::new(10, -2).unwrap()),
    };
    let charge = ChargingTariff::Currency(tariff.into());
    Message::Tariff(TariffInformation::new(charge, Currency::EUR, reference(1)))
}

pub fn add_on(cents: u32) -> Message {
    let charge = AddOnCharge::Currency(Amount::new(cents, -2).unwrap());
    Message::AddOn(AddOnInformation::new(charge, Currency::EUR, reference(1)))
}

pub fn ledger(serial: u64) -> Ledger {
    let id = RecordId::new(0xabc, serial);
    let details = CallDetails::new(
        id,
        at(0),
        CallDirection::SipToIsup,
        "+499001234567".to_owned(),
    );
    Ledger::new(details, MeterOptions::default())
}

/// A call at one cent a second, answered at 10:00:01.
pub fn answered(journal: &dyn Journal, serial: u64) -> Ledger {
    let mut call = ledger(serial);
    call.offer(journal, &tariff(1), Source::Isup, at(0))
        .unwrap();
    call.answer(journal, at(1000));
    call
}

pub fn hang_up(journal: &dyn Journal, call: Ledger, milliseconds: i64) -> Record {
    call.finish(journal, at(milliseconds), 16, Party::Caller)
}

pub fn settings(directory: &Path) -> RecordSettings {
    RecordSettings {
        directory: directory.to_owned(),
        ..RecordSettings::default()
    }
}

/// A disk that does not wait for the hardware.
pub struct Quick;

impl Disk for Quick {
    fn sync(&self, _: &fs::File) -> std::io::Result<()> {
        Ok(())
    }
}

pub fn open(directory: &Path) -> Store {
    Store::open_on(&settings(directory), 2, Arc::new(Quick), at(0)).unwrap()
}

pub fn files(directory: &Path, ending: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.is_file() && path.to_str().unwrap().ends_with(ending))
        .collect()
}

/// Every record, by id. A line that is not whole fails the test.
pub fn records(directory: &Path) -> Vec<Record> {
    let mut records: Vec<Record> = Vec::new();
    for path in files(directory, ".jsonl") {
        let text = fs::read_to_string(path).unwrap();
        assert!(text.is_empty() || text.ends_with('\n'));
        records.extend(
            text.lines()
                .map(|line| serde_json::from_str::<Record>(line).unwrap()),
        );
    }
    records.sort_by_key(|record| record.details.id);
    records
}

pub fn totals(records: &[Record]) -> Vec<(String, bool)> {
    records
        .iter()
        .map(|record| (record.total.to_string(), record.interrupted))
        .collect()
}

/// A copy of a records directory as it is now, which is what `kill -9` would leave.
pub fn copy(directory: &Path) -> tempfile::TempDir {
    let copy = tempfile::tempdir().unwrap();
    fs::create_dir(copy.path().join("journal")).unwrap();
    for path in [files(directory, ""), files(&directory.join("journal"), "")].concat() {
        fs::copy(
            &path,
            copy.path().join(path.strip_prefix(directory).unwrap()),
        )
        .unwrap();
    }
    copy
}

/// An answered call that takes 15 kB of journal.
pub fn bulky(journal: &dyn Journal, serial: u64) -> Ledger {
    let mut call = answered(journal, serial);
    call.update(journal, |details| {
        details.trunk = Some("t".repeat(14_000).into())
    });
    call
}
