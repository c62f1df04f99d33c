//! User-to-user information: octets that one party sends to the other (RFC 7434, Q.763 3.61).

use tariffgate_sip::{self as sip, Content, bare_value, parameter};
use tariffgate_ss7::isup::{self, MAX_MESSAGE, ParameterCode};

const HEADER: &str = "User-to-User";
/// A protocol discriminator and 128 octets.
const MAX_OCTETS: usize = 129;

#[derive(Clone, Debug)]
pub struct UserInformation(Box<[u8]>);

impl UserInformation {
    /// `None` if ISDN cannot carry so many octets, or there are none.
    pub fn new(octets: &[u8]) -> Option<Self> {
        ((1..=MAX_OCTETS).contains(&octets.len())).then(|| Self(octets.into()))
    }

    /// The value of the ISDN package. Of several, none counts (RFC 7434 sections 7 to 9).
    pub fn of_sip(message: &sip::Message) -> Option<Self> {
        let is = |value, name, allowed: &[&str]| {
            parameter(value, name)
                .is_none_or(|given| allowed.iter().any(|it| given.eq_ignore_ascii_case(it)))
        };
        let mut values = (message.headers(HEADER))
            .filter(|value| is(value, "purpose", &["isdn-uui", "isdn-interwork"]));
        let value = values.next().filter(|_| values.next().is_none())?;
        let is_usable = is(value, "content", &["isdn-uui"]) && is(value, "encoding", &["hex"]);
        let digits = is_usable.then(|| bare_value(value).trim_matches('"'))?;
        Self::new(&hex::decode(digits).ok()?)
    }

    pub fn of_isup(message: &isup::Message) -> Option<Self> {
        Self::new(message.raw(ParameterCode::USER_TO_USER_INFORMATION)?)
    }

    pub fn octets(&self) -> &[u8] {
        &self.0
    }

    pub fn in_sip(&self, content: Content) -> Content {
        let digits = hex::encode_upper(&self.0);
        content.header(HEADER, format!("{digits};encoding=hex;purpose=isdn-uui"))
    }

    /// A message that has no room for it goes without (RFC 7434 section 6).
    pub fn write(&self, message: &mut isup::Message) {
        message.push_raw(ParameterCode::USER_TO_USER_INFORMATION, &self.0);
        if message.encoded_len() > MAX_MESSAGE {
            message.remove(ParameterCode::USER_TO_USER_INFORMATION);
        }
    }
}
