//! sip, sips and tel URIs (RFC 3261 section 19.1, RFC 3966), and the addresses that hold them.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::syntax::{
    decode, host_and_port, parameter, quote, raw_parameter, split_at_first, split_unquoted,
};

/// What is escaped in a user part. The grammar would let `;`, `?` and the like stand, but they
/// would turn the rest of a number into parameters.
const ESCAPED_IN_USER: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'+')
    .remove(b'*')
    .remove(b'-')
    .remove(b'.')
    .remove(b'_');

/// What must not appear anywhere in a URI between angle brackets.
const ESCAPED_IN_URI: &AsciiSet = &percent_encoding::CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>');

const VISUAL_SEPARATORS: [char; 4] = ['-', '.', '(', ')'];

/// The kinds of URI that can name a party to a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// `sip:`
    Sip,
    /// `sips:`
    Sips,
    /// `tel:`
    Tel,
}

impl Scheme {
    pub(super) fn named(name: &str) -> Option<Self> {
        [("sip", Self::Sip), ("sips", Self::Sips), ("tel", Self::Tel)]
            .into_iter()
            .find_map(|(known, scheme)| name.eq_ignore_ascii_case(known).then_some(scheme))
    }
}

/// A URI, borrowed from its message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uri<'a> {
    /// The scheme.
    pub scheme: Scheme,
    /// The host, an IPv6 address without its brackets. It is empty in a tel URI.
    pub host: &'a str,
    /// The port.
    pub port: Option<u16>,
    user: &'a str,
    user_parameters: &'a str,
    parameters: &'a str,
}

impl<'a> Uri<'a> {
    /// Reads a URI. `None` means that it is malformed or has another scheme.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (name, rest) = split_at_first(text.trim_ascii(), b':')?;
        let scheme = Scheme::named(name)?;
        let (user, (host, port), parameters) = if scheme == Scheme::Tel {
            (Some(rest).filter(|r| !r.is_empty())?, ("", None), "")
        } else {
            let (user_info, rest) = split_at_first(rest, b'@').unwrap_or(("", rest));
            let (rest, _headers) = cut(rest, b'?');
            let (host, parameters) = cut(rest, b';');
            let (user, _password) = cut(user_info, b':');
            (user, host_and_port(host)?, parameters)
        };
        let (user, user_parameters) = cut(user, b';');
        Some(Self {
            scheme,
            host,
            port,
            user,
            user_parameters,
            parameters,
        })
    }

    /// The user part, or the number of a tel URI: unescaped once, and without its parameters.
    pub fn user(&self) -> Option<Cow<'a, str>> {
        (!self.user.is_empty()).then(|| unescape(self.user))
    }

    /// Whether it says that its user is a telephone number, by `tel:` or `user=phone`.
    pub fn is_phone(&self) -> bool {
        self.scheme == Scheme::Tel
            || (self.parameter("user")).is_some_and(|user| user.eq_ignore_ascii_case("phone"))
    }

    /// The user part as a telephone number without its visual separators: an optional `+`, then
    /// digits, `*` and `#`. If the URI [is a phone's](Self::is_phone), a number without `+` may also
    /// have `A` to `F` (RFC 3966 5.1.3). `None` if it is anything else, or has only letters.
    pub fn number(&self) -> Option<String> {
        let mut number = self.user()?.replace(VISUAL_SEPARATORS, "");
        number.make_ascii_uppercase();
        let digits = number.strip_prefix('+').unwrap_or(&number).as_bytes();
        let is_key = |octet: &u8| octet.is_ascii_digit() || matches!(octet, b'*' | b'#');
        let has_hex = !number.starts_with('+') && self.is_phone();
        let is_digit = |octet: &u8| is_key(octet) || (has_hex && octet.is_ascii_hexdigit());
        (digits.iter().all(is_digit) && digits.iter().any(is_key)).then_some(number)
    }

    /// The digits of its `phone-context`, if that is a global number and not a domain name
    /// (RFC 3966 5.1.5). Bare digits are taken as such a number without its `+`.
    pub fn global_context(&self) -> Option<String> {
        let context = self.parameter("phone-context")?;
        let is_bare = !context.is_empty() && context.bytes().all(|it| it.is_ascii_digit());
        let digits = context.strip_prefix('+').or(is_bare.then_some(&context))?;
        Some(digits.replace(VISUAL_SEPARATORS, ""))
    }

    /// A parameter of the URI or of its telephone number, unescaped. One without a value gives
    /// the empty string.
    pub fn parameter(&self, name: &str) -> Option<Cow<'a, str>> {
        raw_parameter(self.parameters, name)
            .or_else(|| raw_parameter(self.user_parameters, name))
            .map(unescape)
    }
}

fn cut(text: &str, separator: u8) -> (&str, &str) {
    split_at_first(text, separator).unwrap_or((text, ""))
}

pub(super) fn unescape(text: &str) -> Cow<'_, str> {
    match Cow::from(percent_decode_str(text)) {
        Cow::Borrowed(_) => Cow::Borrowed(text),
        Cow::Owned(octets) => Cow::Owned(decode(&octets).into_owned()),
    }
}

/// A `name-addr` or `addr-spec` with its header parameters, as in From, Contact or Diversion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NameAddr<'a> {
    uri: &'a str,
    parameters: &'a str,
}

impl<'a> NameAddr<'a> {
    /// Reads one address. Its URI may have any scheme.
    pub fn parse(value: &'a str) -> Option<Self> {
        let (uri, parameters) = match split_unquoted(value, b'<') {
            Some((_display_name, rest)) => {
                let end = memchr::memchr(b'>', rest.as_bytes())?;
                (rest.get(..end)?, rest.get(end + 1..)?)
            }
            // Without brackets the parameters are the header's (RFC 3261 section 20.10).
            None => cut(value, b';'),
        };
        let uri = uri.trim_ascii();
        let is_uri = split_at_first(uri, b':').is_some() && !uri.starts_with('"');
        is_uri.then_some(Self { uri, parameters })
    }

    /// The URI, if it is a well-formed sip, sips or tel URI.
    pub fn uri(&self) -> Option<Uri<'a>> {
        Uri::parse(self.uri)
    }

    /// The URI as it was written.
    pub fn uri_text(&self) -> &'a str {
        self.uri
    }

    /// A header parameter, unquoted. One without a value gives the empty string.
    pub fn parameter(&self, name: &str) -> Option<Cow<'a, str>> {
        parameter(self.parameters, name)
    }

    pub(super) fn tag(&self) -> Option<&'a str> {
        raw_parameter(self.parameters, "tag").filter(|tag| !tag.is_empty())
    }
}

/// Writes `sip:user@host`, escaping `user`. `host` may have a port.
pub fn sip_uri(user: &str, host: &str) -> String {
    let mut uri = String::with_capacity(user.len() + host.len() + 16);
    uri.push_str("sip:");
    if !user.is_empty() {
        uri.extend(utf8_percent_encode(user, ESCAPED_IN_USER));
        uri.push('@');
    }
    uri.extend(escape_uri(host));
    uri
}

/// Writes `sip:number@host;user=phone`, escaping `number`.
pub fn phone_uri(number: &str, host: &str) -> String {
    sip_uri(number, host) + ";user=phone"
}

/// Writes `tel:number`, escaping `number`.
pub fn tel_uri(number: &str) -> String {
    format!("tel:{}", utf8_percent_encode(number, ESCAPED_IN_USER))
}

/// Writes `"name" <uri>`. Neither can break out of its place, and escapes in `uri` stay as they are.
pub fn name_addr(display_name: Option<&str>, uri: &str) -> String {
    let mut address = display_name.map_or_else(String::new, |name| quote(name) + " ");
    address.reserve(uri.len() + 2);
    address.push('<');
    address.extend(escape_uri(uri));
    address.push('>');
    address
}

pub(super) fn escape_uri(uri: &str) -> impl Iterator<Item = &str> {
    utf8_percent_encode(uri, ESCAPED_IN_URI)
}
