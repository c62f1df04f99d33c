//! A cursor over the elements of one namespace, with the checks that quick-xml leaves out.

use std::borrow::Cow;
use std::fmt::Display;

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::name::{NamespaceResolver, ResolveResult};
use smallvec::SmallVec;
use tariffgate_codec_asn1::InvalidValue;

use super::encoding;
use crate::error::Quoted;
use crate::{MAX_DEPTH, Position, ReadError, Remark};

type Result<T> = std::result::Result<T, ReadError>;

/// Reads a document whose root is `root` in `namespace`; `read` gets the root's contents.
pub(crate) fn read<T>(
    bytes: &[u8],
    namespace: &'static str,
    root: &str,
    read: impl FnOnce(&mut Reader) -> Result<T>,
) -> Result<(T, Vec<Remark>)> {
    let text = encoding::decode(bytes)?;
    // Some senders count a C string's terminator into the body.
    let text = text.trim_end_matches('\0');
    let mut xml = quick_xml::Reader::from_str(text);
    xml.config_mut().expand_empty_elements = true;
    let mut reader = Reader {
        xml,
        bindings: NamespaceResolver::default(),
        is_plain: false,
        text,
        namespace,
        path: SmallVec::new(),
        closed: false,
        remarks: Vec::new(),
    };
    reader.open_root(root)?;
    let value = read(&mut reader)?;
    reader.finish()?;
    Ok((value, reader.remarks))
}

/// Reads the children of the current element, in any order, each into an `Option` of the given
/// name. An unknown or repeated one is refused. One more may be marked `each`: it can repeat.
macro_rules! fields {
    ($reader:ident { $($slot:ident = $name:expr => $read:expr,)+ } $(each $many:expr => $each:expr)?) => {
        $(let mut $slot = None;)+
        while let Some(name) = $reader.child()? {
            $(if name == $name {
                if $slot.is_some() {
                    return Err($reader.refuse("a repeated element", "one of that name"));
                }
                $slot = Some($read($reader)?);
                continue;
            })+
            $(if name == $many {
                $each;
                continue;
            })?
            return Err($reader.unknown(&[$($many,)? $($name),+]));
        }
    };
}
pub(crate) use fields;

/// An element on the path from the root.
struct Step<'a> {
    name: &'a str,
    offset: usize,
}

/// The current element is the one that was opened or closed last; errors are about it.
pub(crate) struct Reader<'a> {
    xml: quick_xml::Reader<&'a [u8]>,
    bindings: NamespaceResolver,
    /// Whether all that follows the root's start tag is in the root's namespace, and has no prefix.
    is_plain: bool,
    text: &'a str,
    namespace: &'static str,
    path: SmallVec<[Step<'a>; 12]>,
    /// Whether the end tag of the last step has been read.
    closed: bool,
    remarks: Vec<Remark>,
}

impl<'a> Reader<'a> {
    /// Opens the next child and gives its local name, or closes the parent and gives `None`.
    /// A child must be read to its end, by `text`, `skip` or `child`, before the next is asked for.
    pub fn child(&mut self) -> Result<Option<&'a str>> {
        self.leave_closed();
        self.xml.config_mut().trim_text_start = true;
        loop {
            let event = self.read();
            match self.well_formed(&event)? {
                Event::Start(start) if self.is_own(start)? => return self.open(start).map(Some),
                Event::Start(start) => self.skip_foreign(start)?,
                Event::End(_) => {
                    self.closed = true;
                    return Ok(None);
                }
                Event::Comment(_) | Event::PI(_) => {}
                Event::CData(data) if trim(data).is_empty() => {}
                Event::GeneralRef(entity) if trim(&self.resolve(entity)?).is_empty() => {}
                other => return Err(self.misplaced(other, "elements only")),
            }
        }
    }

    /// The value of the element just opened, without the white space around it.
    pub fn text(&mut self) -> Result<Cow<'a, str>> {
        self.xml.config_mut().trim_text_start = false;
        let mut value = Cow::Borrowed("");
        let mut ended = false;
        loop {
            // Entities, CDATA and comments split a value into pieces.
            let event = self.read();
            let piece = match self.well_formed(&event)? {
                Event::Text(text) => text.clone().into_inner(),
                Event::CData(data) => data.clone().into_inner(),
                Event::GeneralRef(entity) => self.resolve(entity)?,
                Event::Comment(_) | Event::PI(_) => continue,
                Event::End(_) => break,
                Event::Start(start) if !self.is_own(start)? => {
                    self.skip_foreign(start)?;
                    ended = !trim(&value).is_empty();
                    continue;
                }
                other => return Err(self.misplaced(other, "a value")),
            };
            if ended && !trim(&piece).is_empty() {
                return Err(self.refuse("text on both sides of a foreign element", "one value"));
            }
            if value.is_empty() {
                value = piece;
            } else {
                value.to_mut().push_str(&piece);
            }
        }
        self.closed = true;
        Ok(match value {
            Cow::Borrowed(value) => Cow::Borrowed(trim(value)),
            Cow::Owned(value) => Cow::Owned(trim(&value).to_owned()),
        })
    }

    /// The value of the element just opened, through `parse`; `allowed` says what that takes.
    #[inline]
    pub fn value<T>(&mut self, allowed: &str, parse: impl FnOnce(&str) -> Option<T>) -> Result<T> {
        let text = self.text()?;
        parse(&text).ok_or_else(|| self.refuse(Quoted(&text), allowed))
    }

    /// An `xs:boolean`.
    pub fn boolean(&mut self) -> Result<bool> {
        self.value("true, false, 1 or 0", |text| {
            let is = |word: &str, digit| text.eq_ignore_ascii_case(word) || text == digit;
            if is("false", "0") {
                Some(false)
            } else {
                is("true", "1").then_some(true)
            }
        })
    }

    /// Passes over the contents of the element just opened.
    pub fn skip(&mut self) -> Result<()> {
        self.pass_over(self.path.len())?;
        self.closed = true;
        Ok(())
    }

    /// Records a remark, once.
    pub fn remark(&mut self, remark: Remark) {
        if !self.remarks.contains(&remark) {
            self.remarks.push(remark);
        }
    }

    /// The refusal of the current element.
    #[cold]
    pub fn refuse(&self, found: impl Display, allowed: impl Display) -> ReadError {
        self.refuse_at(
            self.path.last().map_or(0, |step| step.offset),
            found,
            allowed,
        )
    }

    /// Makes a refusal by the value model one of the current element.
    #[inline]
    pub fn check<T>(&self, checked: std::result::Result<T, InvalidValue>) -> Result<T> {
        checked.map_err(|value| self.refuse(value.found(), value.allowed()))
    }

    /// The refusal of the element just opened, which is none of `known`.
    #[cold]
    pub fn unknown(&self, known: &[&str]) -> ReadError {
        self.refuse("an unknown element", known.join(", "))
    }

    /// The refusal of the element just closed: `mandatory` names its children, and says for each
    /// whether it was there.
    #[cold]
    pub fn incomplete(&self, mandatory: &[(&str, bool)]) -> ReadError {
        let all: Vec<_> = mandatory.iter().map(|(name, _)| *name).collect();
        let missing: Vec<_> = mandatory
            .iter()
            .filter(|(_, there)| !there)
            .map(|(name, _)| *name)
            .collect();
        self.refuse(
            format_args!("no {}", missing.join(" and no ")),
            format_args!("an element that holds {}", all.join(", ")),
        )
    }

    fn open_root(&mut self, root: &str) -> Result<()> {
        self.xml.config_mut().trim_text_start = true;
        let (namespace, mut declared) = (self.namespace, false);
        let allowed = format_args!("the root element {root} of the namespace {namespace}");
        loop {
            match self.event()? {
                Event::Decl(_) if !declared => declared = true,
                Event::Comment(_) | Event::PI(_) => {}
                Event::Start(start)
                    if self.is_own(&start)? && start.local_name().into_inner() == root =>
                {
                    self.open(&start)?;
                    self.is_plain = start.name().prefix().is_none() && !self.names_namespaces();
                    return Ok(());
                }
                Event::Start(start) => {
                    let name = Quoted(start.local_name().into_inner());
                    let found = match self.bindings.resolve_prefix(start.name().prefix(), true) {
                        ResolveResult::Bound(other) => {
                            format!("{name} of the namespace {}", Quoted(other.0))
                        }
                        _ => name.to_string(),
                    };
                    return Err(self.refuse_at(self.markup_offset(&start), found, allowed));
                }
                other => return Err(self.misplaced(&other, allowed)),
            }
        }
    }

    /// Whether the unread text may hold a prefix or declare a namespace. Most documents do neither,
    /// and following namespaces for each element is slow.
    fn names_namespaces(&self) -> bool {
        let read = usize::try_from(self.xml.buffer_position()).unwrap_or(0);
        (self.text.get(read..)).is_none_or(|rest| rest.contains(':') || rest.contains("xmlns"))
    }

    /// quick-xml takes several roots, and text after the root.
    fn finish(&mut self) -> Result<()> {
        self.path.clear();
        self.xml.config_mut().trim_text_start = true;
        loop {
            match self.event()? {
                Event::Eof => return Ok(()),
                Event::Comment(_) | Event::PI(_) => {}
                other => return Err(self.misplaced(&other, "nothing after the root element")),
            }
        }
    }

    fn event(&mut self) -> Result<Event<'a>> {
        self.read().map_err(|error| self.ill_formed(&error))
    }

    #[inline]
    fn read(&mut self) -> quick_xml::Result<Event<'a>> {
        match self.is_plain {
            true => self.xml.read_event(),
            false => self.scoped_event(),
        }
    }

    /// Lends the event to the busy loops, in which moving it would cost a tenth of the time.
    #[inline]
    fn well_formed<'e>(&self, read: &'e quick_xml::Result<Event<'a>>) -> Result<&'e Event<'a>> {
        read.as_ref().map_err(|error| self.ill_formed(error))
    }

    /// The next event, with the namespaces that it binds or ends.
    fn scoped_event(&mut self) -> quick_xml::Result<Event<'a>> {
        let event = self.xml.read_event()?;
        match &event {
            Event::Start(start) => self.bindings.push(start)?,
            Event::End(_) => self.bindings.pop(),
            _ => {}
        }
        Ok(event)
    }

    #[cold]
    fn ill_formed(&self, error: &quick_xml::Error) -> ReadError {
        // Only faults in the markup set the error position.
        let offset = match error {
            quick_xml::Error::Namespace(_) => self.xml.buffer_position(),
            _ => self.xml.error_position(),
        };
        let found = format_args!("broken markup, {}", Quoted(&error.to_string()));
        self.refuse_at(
            usize::try_from(offset).unwrap_or(usize::MAX),
            found,
            "well-formed XML",
        )
    }

    #[inline]
    fn leave_closed(&mut self) {
        if std::mem::take(&mut self.closed) {
            self.path.pop();
        }
    }

    /// An element without a namespace counts as ours: skipping it could drop a charge.
    #[inline]
    fn is_own(&mut self, start: &BytesStart) -> Result<bool> {
        Ok(self.is_plain || self.resolves_to_own(start)?)
    }

    fn resolves_to_own(&mut self, start: &BytesStart) -> Result<bool> {
        match self.bindings.resolve_prefix(start.name().prefix(), true) {
            ResolveResult::Bound(namespace) => Ok(namespace.0 == self.namespace),
            ResolveResult::Unbound => {
                self.remark(Remark::NoNamespace);
                Ok(true)
            }
            ResolveResult::Unknown(prefix) => Err(self.refuse_at(
                self.markup_offset(start),
                format_args!("the undeclared prefix {}", Quoted(&prefix)),
                "a prefix that an xmlns attribute declares",
            )),
        }
    }

    #[inline]
    fn open(&mut self, start: &BytesStart) -> Result<&'a str> {
        // The event's own name lives no longer than the event, so it is cut from the text anew.
        let local = match self.is_plain {
            true => start.name().into_inner(),
            false => start.local_name().into_inner(),
        };
        let at = self.offset_of(local);
        let name = self
            .text
            .get(at..)
            .and_then(|rest| rest.get(..local.len()))
            .unwrap_or_default();
        self.path.push(Step {
            name,
            offset: self.markup_offset(start),
        });
        if self.path.len() > MAX_DEPTH {
            return Err(self.too_deep(start));
        }
        if !start.attributes_raw().is_empty() {
            self.check_attributes(start)?;
        }
        Ok(name)
    }

    fn check_attributes(&mut self, start: &BytesStart) -> Result<()> {
        // quick-xml's search for repeated names takes quadratic time, and no value is used.
        for attribute in start.attributes().with_checks(false) {
            let attribute = attribute.map_err(|error| {
                self.refuse(
                    format_args!("a broken attribute ({error})"),
                    "well-formed XML",
                )
            })?;
            if attribute.key.prefix().is_some() || attribute.key.0 == "xmlns" {
                continue;
            }
            match self
                .remarks
                .iter_mut()
                .find(|remark| matches!(remark, Remark::IgnoredAttributes { .. }))
            {
                Some(Remark::IgnoredAttributes { count, .. }) => *count += 1,
                _ => self.remark(Remark::IgnoredAttributes {
                    first: attribute.key.0.to_owned(),
                    count: 1,
                }),
            }
        }
        Ok(())
    }

    fn skip_foreign(&mut self, start: &BytesStart) -> Result<()> {
        match self
            .remarks
            .iter_mut()
            .find(|remark| matches!(remark, Remark::SkippedElements { .. }))
        {
            Some(Remark::SkippedElements { count, .. }) => *count += 1,
            _ => self.remark(Remark::SkippedElements {
                first: start.name().0.to_owned(),
                count: 1,
            }),
        }
        self.pass_over(self.path.len() + 1)
    }

    /// Reads up to the end tag of the open element that lies at `depth`.
    fn pass_over(&mut self, depth: usize) -> Result<()> {
        let mut inner = 0;
        loop {
            match self.event()? {
                Event::Start(start) if depth + inner >= MAX_DEPTH => {
                    return Err(self.too_deep(&start));
                }
                Event::Start(_) => inner += 1,
                Event::End(_) if inner == 0 => return Ok(()),
                Event::End(_) => inner -= 1,
                other @ (Event::Eof | Event::DocType(_) | Event::Decl(_)) => {
                    return Err(self.misplaced(&other, "elements and text"));
                }
                _ => {}
            }
        }
    }

    fn resolve(&self, entity: &BytesRef) -> Result<Cow<'a, str>> {
        if let Ok(Some(character)) = entity.resolve_char_ref() {
            return Ok(Cow::Owned(character.into()));
        }
        resolve_xml_entity(entity)
            .map(Cow::Borrowed)
            .ok_or_else(|| {
                let found = format_args!("the entity {}", Quoted(entity));
                self.refuse_at(
                    self.markup_offset(entity),
                    found,
                    "XML's five entities and character references",
                )
            })
    }

    #[cold]
    fn too_deep(&self, start: &BytesStart) -> ReadError {
        self.refuse_at(
            self.markup_offset(start),
            "deeper nesting",
            format_args!("nesting of {MAX_DEPTH}"),
        )
    }

    #[cold]
    fn misplaced(&self, event: &Event, allowed: impl Display) -> ReadError {
        let (end, offset) = (self.text.len(), self.markup_offset(event));
        match event {
            // quick-xml does not mind elements that are never closed.
            Event::Eof if self.path.is_empty() => self.refuse_at(end, "no element", allowed),
            Event::Eof => {
                self.refuse_at(end, "a document cut short", "an end tag for each element")
            }
            Event::DocType(_) => {
                let start = self.text.get(..offset).and_then(|before| before.rfind('<'));
                self.refuse_at(
                    start.unwrap_or(offset),
                    "a DOCTYPE",
                    "a document without one",
                )
            }
            Event::Decl(_) => self.refuse_at(
                offset.saturating_sub(1),
                "a misplaced XML declaration",
                allowed,
            ),
            Event::Start(start) => self.refuse_at(
                offset,
                format_args!("the element {}", Quoted(start.name().0)),
                allowed,
            ),
            _ => self.refuse_at(
                self.offset_of(event),
                format_args!("the text {}", Quoted(trim(event))),
                allowed,
            ),
        }
    }

    #[cold]
    fn refuse_at(&self, offset: usize, found: impl Display, allowed: impl Display) -> ReadError {
        // The root's name says nothing, unless it is all there is.
        let steps = self.path.iter().skip(usize::from(self.path.len() > 1));
        let names: Vec<String> = steps
            .map(|step| step.name.escape_debug().take(80).collect())
            .collect();
        ReadError::new(
            &names.join("."),
            Position::of(self.text, offset),
            found,
            allowed,
        )
    }

    /// The offset of a piece of an event, all of which borrow from the text.
    #[inline]
    fn offset_of(&self, piece: &str) -> usize {
        piece
            .as_ptr()
            .addr()
            .wrapping_sub(self.text.as_ptr().addr())
    }

    /// The offset of the `<` or `&` before an event's contents.
    #[inline]
    fn markup_offset(&self, contents: &str) -> usize {
        self.offset_of(contents).saturating_sub(1)
    }
}

#[inline]
fn trim(text: &str) -> &str {
    text.trim_ascii()
}
