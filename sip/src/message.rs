//! Reading a SIP message (RFC 3261 section 7).

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::body::{self, Part};
use super::fault::{Fault, MAX_MESSAGE};
use super::fields::{Fields, Lines, Span, full_name, raw_value};
use super::reason::Reason;
use super::syntax::{decode, is_token, items, number, split_at_blank, split_at_first};
use super::uri::{NameAddr, Uri};
use super::via::Via;

/// The methods that the gateway tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Method {
    /// INVITE.
    Invite,
    /// ACK.
    Ack,
    /// BYE.
    Bye,
    /// CANCEL.
    Cancel,
    /// OPTIONS.
    Options,
    /// PRACK (RFC 3262).
    Prack,
    /// INFO (RFC 6086).
    Info,
    /// UPDATE (RFC 3311).
    Update,
    /// Any other: see [`Message::method_name`].
    Other,
}

impl Method {
    /// The name on the wire.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Invite => "INVITE",
            Self::Ack => "ACK",
            Self::Bye => "BYE",
            Self::Cancel => "CANCEL",
            Self::Options => "OPTIONS",
            Self::Prack => "PRACK",
            Self::Info => "INFO",
            Self::Update => "UPDATE",
            Self::Other => "OTHER",
        }
    }

    fn named(name: &str) -> Self {
        use Method::{Ack, Bye, Cancel, Info, Invite, Options, Prack, Update};
        [Invite, Ack, Bye, Cancel, Options, Prack, Info, Update]
            .into_iter()
            .find(|method| method.as_str() == name)
            .unwrap_or(Self::Other)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// A request or a response. Cloning one is cheap.
#[derive(Clone)]
pub struct Message(Arc<Parsed>);

struct Parsed {
    raw: Bytes,
    body: Bytes,
    fields: Fields,
    status: Option<u16>,
    /// The Request-URI or the reason phrase.
    subject: Span,
    method: Method,
    method_name: Span,
    cseq: u32,
    call_id: Span,
    via: Option<Via<Span>>,
    branch: Span,
    from_tag: Span,
    to_tag: Span,
}

/// A message that cannot be used, with as much of it as could be read.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{fault}")]
pub struct Malformed {
    /// The first thing that is wrong with it.
    pub fault: Fault,
    /// What could be read, if the first line could. Its missing values are empty or zero.
    pub partial: Option<Message>,
}

impl Message {
    /// Reads one whole message. Octets beyond Content-Length are ignored (section 18.3).
    pub fn parse(raw: Bytes) -> Result<Self, Malformed> {
        let octets = raw.trim_ascii_start();
        let mut lines = Lines::new(octets.get(..MAX_MESSAGE).unwrap_or(octets));
        let first = decode(lines.next().unwrap_or_default());
        let Some(start) = StartLine::parse(&first) else {
            return Err(Malformed {
                fault: Fault::StartLine,
                partial: None,
            });
        };
        let (mut fields, read) = Fields::read(&mut lines);
        let subject = fields.push(start.subject);
        let method_name = fields.push(start.method);
        let mut parsed = Parsed {
            raw: raw.clone(),
            body: Bytes::new(),
            fields,
            status: start.status,
            subject,
            method: Method::named(start.method),
            method_name,
            cseq: 0,
            call_id: Span::default(),
            via: None,
            branch: Span::default(),
            from_tag: Span::default(),
            to_tag: Span::default(),
        };
        // Every step runs, so that a faulty message still yields all that it can.
        let steps = [
            (octets.len() <= MAX_MESSAGE)
                .then_some(())
                .ok_or(Fault::TooLarge),
            start.check(),
            read,
            parsed.read_via(),
            parsed.read_call_id(),
            parsed.read_cseq(),
            (parsed.tag_of("From")).map(|tag| parsed.from_tag = tag),
            (parsed.tag_of("To")).map(|tag| parsed.to_tag = tag),
            parsed.read_body(lines.body()),
        ];
        let message = Self(Arc::new(parsed));
        match steps.into_iter().find_map(Result::err) {
            None => Ok(message),
            Some(fault) => Err(Malformed {
                fault,
                partial: Some(message),
            }),
        }
    }

    /// The octets that were parsed.
    pub fn raw(&self) -> &Bytes {
        &self.0.raw
    }

    /// Whether this is a request.
    pub fn is_request(&self) -> bool {
        self.0.status.is_none()
    }

    /// Whether this is an INVITE outside any dialog.
    pub fn is_new_invite(&self) -> bool {
        self.is_request() && self.method() == Method::Invite && self.to_tag().is_none()
    }

    /// The status of a response, from 100 to 699.
    pub fn status(&self) -> Option<u16> {
        self.0.status
    }

    /// The Request-URI as it was written.
    pub fn request_uri(&self) -> Option<&str> {
        self.is_request().then(|| self.text(self.0.subject))
    }

    /// The Request-URI, if it is a well-formed sip, sips or tel URI.
    pub fn uri(&self) -> Option<Uri<'_>> {
        Uri::parse(self.request_uri()?)
    }

    /// Whether the Request-URI is `urn:service:sos` or one of its sub-services, such as
    /// `urn:service:sos.police`.
    pub fn is_for_emergency_service(&self) -> bool {
        let mut labels = self.request_uri().unwrap_or_default().split('.');
        let is_in_label = |octet: u8| octet.is_ascii_alphanumeric() || octet == b'-';
        (labels.next()).is_some_and(|service| service.eq_ignore_ascii_case("urn:service:sos"))
            && labels.all(|label| !label.is_empty() && label.bytes().all(is_in_label))
    }

    /// The method of a request, or of the request that a response answers.
    pub fn method(&self) -> Method {
        self.0.method
    }

    /// [`Self::method`] as it was written.
    pub fn method_name(&self) -> &str {
        self.text(self.0.method_name)
    }

    /// The Call-ID, which is printable ASCII.
    pub fn call_id(&self) -> &str {
        self.text(self.0.call_id)
    }

    /// The number in CSeq.
    pub fn cseq(&self) -> u32 {
        self.0.cseq
    }

    /// The branch of the top Via; empty if it has none.
    pub fn branch(&self) -> &str {
        self.text(self.0.branch)
    }

    /// The tag of From.
    pub fn from_tag(&self) -> Option<&str> {
        Some(self.text(self.0.from_tag)).filter(|tag| !tag.is_empty())
    }

    /// The tag of To.
    pub fn to_tag(&self) -> Option<&str> {
        Some(self.text(self.0.to_tag)).filter(|tag| !tag.is_empty())
    }

    /// The whole value of the first field called `name`, in any case and either form.
    #[inline]
    pub fn header(&self, name: &str) -> Option<&str> {
        self.0.fields.first(name)
    }

    /// Each item of the comma-separated lists in all fields called `name`.
    #[inline]
    pub fn headers<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0.fields.all(name).flat_map(|list| items(list, b','))
    }

    /// Whether a list such as Supported or Allow has `token`.
    pub fn lists(&self, name: &str, token: &str) -> bool {
        self.headers(name).any(|t| t.eq_ignore_ascii_case(token))
    }

    /// Whether the sender supports or requires the extension `option`.
    pub fn supports(&self, option: &str) -> bool {
        self.lists("Supported", option) || self.lists("Require", option)
    }

    /// The first address in a header such as From, Contact or P-Asserted-Identity.
    pub fn address(&self, name: &str) -> Option<NameAddr<'_>> {
        match full_name(name) {
            // These hold one address, and some peers leave a comma in the display name unquoted.
            "From" | "To" => NameAddr::parse(self.header(name)?),
            _ => self.addresses(name).next(),
        }
    }

    /// All the well-formed addresses in the fields called `name`.
    pub fn addresses<'a>(&'a self, name: &str) -> impl Iterator<Item = NameAddr<'a>> {
        self.headers(name).filter_map(NameAddr::parse)
    }

    /// The port that the top Via names.
    pub fn via_port(&self) -> Option<u16> {
        self.0.via?.port
    }

    /// The first entry of the first Via, if it is well-formed.
    pub(super) fn top_via(&self) -> Option<Via<&str>> {
        Some(self.0.via?.map(|span| self.text(span)))
    }

    /// The whole value of each field called `name`.
    #[inline]
    pub(super) fn values<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0.fields.all(name)
    }

    /// Max-Forwards, if it is there and is a number.
    pub fn max_forwards(&self) -> Option<u32> {
        number(self.header("Max-Forwards")?)
    }

    /// The Q.850 entry of the Reason header (RFC 3326).
    pub fn reason(&self) -> Option<Reason> {
        self.headers("Reason").find_map(Reason::parse)
    }

    /// The body, undivided.
    pub fn body(&self) -> &Bytes {
        &self.0.body
    }

    /// The body as one part, or the leaves of a multipart body in order; none if it is empty. Of
    /// `multipart/alternative` only the last is used.
    pub fn parts(&self) -> Result<Vec<Part>, Fault> {
        self.parts_for(|_| true)
    }

    /// As [`Self::parts`], with the last of any alternatives whose parts the reader `knows`.
    pub fn parts_for(&self, knows: impl Fn(&Part) -> bool) -> Result<Vec<Part>, Fault> {
        body::parts(&self.0.fields, &self.0.body, &knows)
    }

    /// Whether the body has an offer or an answer.
    pub fn has_sdp(&self) -> bool {
        self.parts_for(Part::is_sdp)
            .is_ok_and(|parts| parts.iter().any(Part::is_sdp))
    }

    fn text(&self, span: Span) -> &str {
        self.0.fields.text(span)
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(status) = self.status() {
            write!(f, "{status} to ")?;
        }
        write!(f, "{} (CSeq {})", self.method_name(), self.cseq())
    }
}

impl Parsed {
    #[inline]
    fn mandatory(&self, name: &'static str) -> Result<&str, Fault> {
        self.fields.single(name)?.ok_or(Fault::Missing(name))
    }

    fn read_via(&mut self) -> Result<(), Fault> {
        let list = self.fields.first("Via").ok_or(Fault::Missing("Via"))?;
        let via = Via::top(list).ok_or(Fault::Invalid("Via"))?;
        self.branch = self.fields.span_of(via.branch());
        self.via = Some(via.map(|text| self.fields.span_of(text)));
        Ok(())
    }

    fn read_call_id(&mut self) -> Result<(), Fault> {
        let call_id = self.mandatory("Call-ID")?;
        if !is_call_id(call_id) {
            return Err(Fault::Invalid("Call-ID"));
        }
        self.call_id = self.fields.span_of(call_id);
        Ok(())
    }

    fn read_cseq(&mut self) -> Result<(), Fault> {
        let (cseq, name) = split_at_blank(self.mandatory("CSeq")?)
            .and_then(|(cseq, name)| Some((number(cseq)?, name.trim_ascii())))
            .filter(|(_, name)| is_token(name))
            .ok_or(Fault::Invalid("CSeq"))?;
        if self.status.is_none() && name != self.fields.text(self.method_name) {
            return Err(Fault::MethodMismatch);
        }
        (self.cseq, self.method, self.method_name) =
            (cseq, Method::named(name), self.fields.span_of(name));
        Ok(())
    }

    fn tag_of(&self, name: &'static str) -> Result<Span, Fault> {
        let address = NameAddr::parse(self.mandatory(name)?).ok_or(Fault::Invalid(name))?;
        Ok(self.fields.span_of(address.tag().unwrap_or_default()))
    }

    fn read_body(&mut self, rest: Option<&[u8]>) -> Result<(), Fault> {
        let rest = rest.ok_or(Fault::Unterminated)?;
        let found = rest.len();
        let declared = match self.fields.single("Content-Length")? {
            Some(length) => number(length).ok_or(Fault::Invalid("Content-Length"))?,
            None => found,
        };
        self.body = self.raw.slice_ref(rest.get(..declared).unwrap_or(rest));
        match declared {
            _ if declared <= found => Ok(()),
            _ if declared > MAX_MESSAGE => Err(Fault::TooLarge),
            _ => Err(Fault::ShortBody { declared, found }),
        }
    }
}

fn is_call_id(text: &str) -> bool {
    !text.is_empty() && (text.bytes()).fold(true, |all, octet| all & octet.is_ascii_graphic())
}

struct StartLine<'a> {
    status: Option<u16>,
    method: &'a str,
    subject: &'a str,
    version: &'a str,
}

impl<'a> StartLine<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let is_version = |text: &str| {
            text.get(..4)
                .is_some_and(|s| s.eq_ignore_ascii_case("SIP/"))
        };
        let (first, rest) = split_at_first(line, b' ')?;
        if is_version(first) {
            let rest = rest.trim_ascii();
            let (status, phrase) = split_at_first(rest, b' ').unwrap_or((rest, ""));
            return Some(Self {
                status: Some(number(status).filter(|status| (100..700).contains(status))?),
                method: "",
                subject: phrase,
                version: first,
            });
        }
        let last_space = rest.bytes().rposition(|octet| octet == b' ')?;
        let (uri, version) = (rest.get(..last_space)?, rest.get(last_space + 1..)?);
        (is_token(first) && is_version(version)).then(|| Self {
            status: None,
            method: first,
            subject: uri.trim_ascii(),
            version,
        })
    }

    fn check(&self) -> Result<(), Fault> {
        let is_uri =
            |uri: &str| split_at_first(uri, b':').is_some() && uri.bytes().min() > Some(b' ');
        if !self.version.eq_ignore_ascii_case("SIP/2.0") {
            Err(Fault::Version)
        } else if self.status.is_none() && !is_uri(self.subject) {
            Err(Fault::StartLine)
        } else {
            Ok(())
        }
    }
}

/// Finds the Call-ID without parsing the message. `None` means that parsing would fail.
pub fn peek_call_id(raw: &[u8]) -> Option<&str> {
    let mut lines = Lines::new(raw.trim_ascii_start()).skip(1);
    let value = lines.find_map(|line| raw_value(line, "Call-ID", "i"))?;
    str::from_utf8(value).ok().filter(|id| is_call_id(id))
}
