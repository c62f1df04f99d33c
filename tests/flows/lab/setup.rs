//! The settings of the gateway under test.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::Lab;

pub const GATEWAY: &str = "192.0.2.1:5060";
/// The peer "ims".
pub const IMS: &str = "192.0.2.2:5060";
/// For a second peer.
pub const OTHER: &str = "192.0.2.3:5060";
/// The peer of the trunk "pstn", after [`Setup::sip_i`].
pub const CARRIER: &str = "192.0.2.4:5060";
/// The point code of the trunk "pstn". Ours is 1, so we control the odd circuits.
pub const PSTN: u16 = 2;
pub const NUMBER: &str = "+4930123456";

/// One trunk "pstn" with circuits 1 to 30, one peer "ims" without session timers, and static media.
/// Each method adds TOML lines to a table, in place of any that set the same key.
#[derive(Clone)]
pub struct Setup {
    tables: BTreeMap<&'static str, Vec<String>>,
    more: String,
    utc: Timestamp,
    seed: u64,
}

impl Setup {
    pub fn new() -> Self {
        let setup = Self {
            tables: BTreeMap::new(),
            more: String::new(),
            seed: 1,
            utc: "2026-03-02T10:00:00Z".parse().unwrap(),
        };
        setup
            .isup("point_code = 1\ncountry_code = 49")
            .trunk("name = 'pstn'\npoint_code = 2\ncircuits = '1-30'")
            .set("m3ua.link", "transport = 'tcp'\nconnect = '192.0.2.9:2905'")
            .sip(&format!("listen = ['udp:{GATEWAY}']"))
            .peer(&format!("name = 'ims'\naddress = 'udp:{IMS}'"))
            .peer("session_expires = 0")
            .media("address = '192.0.2.10'\nbase_port = 20000")
            .charging("network_id = '0.2.262.9.1'")
    }

    fn set(mut self, table: &'static str, lines: &str) -> Self {
        let key = |line: &str| line.split('=').next().unwrap().trim().to_owned();
        let table = self.tables.entry(table).or_default();
        for line in lines.lines() {
            table.retain(|old| key(old) != key(line));
            table.push(line.to_owned());
        }
        self
    }

    pub fn isup(self, lines: &str) -> Self {
        self.set("isup", lines)
    }

    pub fn without_country(mut self) -> Self {
        let isup = self.tables.get_mut("isup").unwrap();
        isup.retain(|line| !line.starts_with("country_code"));
        self
    }

    pub fn trunk(self, lines: &str) -> Self {
        self.set("isup.trunk", lines)
    }

    pub fn sip(self, lines: &str) -> Self {
        self.set("sip", lines)
    }

    pub fn peer(self, lines: &str) -> Self {
        self.set("sip.peer", lines)
    }

    pub fn media(self, lines: &str) -> Self {
        self.set("media", lines)
    }

    pub fn charging(self, lines: &str) -> Self {
        self.set("charging", lines)
    }

    pub fn limits(self, lines: &str) -> Self {
        self.set("limits", lines)
    }

    /// Makes "pstn" a SIP-I trunk to [`CARRIER`], with these lines in its `sip_i` table.
    pub fn sip_i(mut self, lines: &str) -> Self {
        let trunk = self.tables.get_mut("isup.trunk").unwrap();
        trunk.retain(|line| !line.starts_with("point_code") && !line.starts_with("circuits"));
        let usual = format!("address = 'udp:{CARRIER}'\nsession_expires = 0");
        (self.set("isup.trunk.sip_i", &usual)).set("isup.trunk.sip_i", lines)
    }

    /// Puts the circuits on the scripted media gateway.
    pub fn mgcp(mut self) -> Self {
        self.tables.remove("media");
        self.media("mode = 'mgcp'\ngateway = '192.0.2.10:2427'\nendpoint = '{trunk}/{circuit}@mg'")
    }

    /// Appends whole tables, such as `[[route]]` or `[[charging.tariff]]`.
    pub fn tables(mut self, text: &str) -> Self {
        self.more = format!("{}\n{text}\n", self.more);
        self
    }

    /// The time of day at which the test begins; 2026-03-02T10:00:00Z otherwise.
    pub fn at(mut self, utc: &str) -> Self {
        self.utc = utc.parse().unwrap();
        self
    }

    /// The source of the gateway's identifiers.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    pub fn text(&self) -> String {
        let table = |(name, lines): (&&str, &Vec<String>)| match *name {
            "isup.trunk" | "m3ua.link" | "sip.peer" => {
                format!("[[{name}]]\n{}\n", lines.join("\n"))
            }
            _ => format!("[{name}]\n{}\n", lines.join("\n")),
        };
        self.tables.iter().map(table).collect::<String>() + &self.more
    }

    /// A gateway that has not yet reached any exchange.
    pub fn cold(&self) -> Lab {
        Lab::cold(&self.text(), self.utc, self.seed)
    }

    /// A gateway whose circuits are in service.
    pub fn start(&self) -> Lab {
        let lab = self.cold();
        lab.bring_into_service();
        lab
    }
}
