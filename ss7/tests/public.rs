//! ISUP messages from other projects' tests, which are not part of this one.
#![allow(clippy::disallowed_methods)]

use tariffgate_ss7::isup::Message;

#[test]
#[ignore = "needs PUBLIC_ISUP, a table of origin, name and hex: CI runs it"]
fn each_message_decodes_and_is_encoded_unchanged() {
    let file = std::env::var("PUBLIC_ISUP").expect("PUBLIC_ISUP names the table");
    let table = std::fs::read_to_string(file).unwrap();
    let rows: Vec<Vec<_>> = table
        .lines()
        .skip(1)
        .map(|row| row.split('\t').collect())
        .collect();
    assert!(!rows.is_empty());
    for row in rows {
        let octets = hex::decode(row[2]).unwrap();
        let message = Message::decode(&octets).unwrap();
        assert_eq!(format!("{} (CIC {})", message.kind(), message.cic), row[1]);
        assert_eq!(message.encode().unwrap(), octets, "{row:?}");
    }
}
