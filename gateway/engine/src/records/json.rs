//! Writing the JSON of entries and records, which serde takes a sixth of a call's time to do.
//!
//! The serde attributes remain the definition of the format: they read it, they write whatever is
//! rare, and in a debug build every line is compared with what they would have written.

use jiff::Timestamp;
use jiff::tz::Offset;
use rust_decimal::Decimal;
use serde::Serialize;
use tariffgate_charging::{FirstUnit, Item, MeterOptions};
use tariffgate_codec_asn1::{NetworkId, Reference};

use super::{CallDetails, Entry, Event, EventKind, Outcome, Record, RecordId};

type Written = serde_json::Result<()>;

/// A value that can be written faster than by serde, and to the same octets.
pub trait Json: Serialize {
    /// Appends it.
    fn write(&self, out: &mut Vec<u8>) -> Written;
}

/// An object that is being written. Each member is followed by a comma until the end.
struct Object<'a>(&'a mut Vec<u8>);

impl<'a> Object<'a> {
    fn start(out: &'a mut Vec<u8>) -> Self {
        out.push(b'{');
        Self(out)
    }

    #[inline]
    fn put(&mut self, key: &'static str, value: &(impl Json + ?Sized)) -> Written {
        self.0.push(b'"');
        self.0.extend_from_slice(key.as_bytes());
        self.0.extend_from_slice(b"\":");
        value.write(self.0)?;
        self.0.push(b',');
        Ok(())
    }

    fn put_if_some(&mut self, key: &'static str, value: Option<impl Json>) -> Written {
        value.map_or(Ok(()), |value| self.put(key, &value))
    }

    fn end(self) -> Written {
        close(self.0, b'}')
    }
}

fn close(out: &mut Vec<u8>, bracket: u8) -> Written {
    out.pop_if(|last| *last == b',');
    out.push(bracket);
    Ok(())
}

/// Writes a string that needs no escapes.
fn quoted(out: &mut Vec<u8>, plain: &[u8]) -> Written {
    out.push(b'"');
    out.extend_from_slice(plain);
    out.push(b'"');
    Ok(())
}

/// A value that is left to serde.
#[derive(Serialize)]
struct Serde<T>(T);

impl<T: Serialize> Json for Serde<T> {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        serde_json::to_writer(out, &self.0)
    }
}

impl Json for Entry<'_> {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        let mut object = Object::start(out);
        object.put("call", &self.call)?;
        object.put_if_some("meter", self.meter)?;
        object.put_if_some("facts", self.details.as_deref())?;
        object.put("from", &Serde(self.from))?;
        object.put("events", &*self.events)?;
        if !self.left_out.is_empty() {
            object.put("left_out", &Serde(self.left_out))?;
        }
        object.end()
    }
}

impl Json for Record {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        let mut object = Object::start(out);
        object.put("version", &Serde(self.version))?;
        put_details(&mut object, &self.details)?;
        object.put("answer", &self.answer)?;
        object.put("release", &self.release)?;
        object.put("duration_ms", &Serde(self.duration_ms))?;
        object.put("cause", &Serde(self.cause))?;
        object.put("released_by", &Serde(self.released_by))?;
        object.put("interrupted", &Serde(self.interrupted))?;
        object.put("total", &self.total)?;
        object.put("unit", &self.unit_name.as_deref())?;
        object.put("items", &*self.items)?;
        object.put("meter", &self.meter)?;
        object.put("events", &*self.events)?;
        if !self.uncounted.is_empty() {
            object.put("uncounted", &Serde(&self.uncounted))?;
        }
        if !self.left_out.is_empty() {
            object.put("left_out", &Serde(self.left_out))?;
        }
        object.end()
    }
}

impl Json for CallDetails {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        let mut object = Object::start(out);
        put_details(&mut object, self)?;
        object.end()
    }
}

fn put_details(object: &mut Object<'_>, details: &CallDetails) -> Written {
    object.put("id", &details.id)?;
    object.put("start", &details.start)?;
    object.put("direction", &Serde(details.direction))?;
    object.put("called", details.called.as_str())?;
    object.put("calling", &details.calling.as_deref())?;
    object.put("calling_withheld", &Serde(details.calling_withheld))?;
    object.put("sip_call_id", &details.sip_call_id.as_deref())?;
    object.put("peer", &details.peer.as_deref())?;
    object.put("trunk", &details.trunk.as_deref())?;
    object.put("circuit", &Serde(details.circuit))?;
    object.put("charging_vector", &details.charging_vector.as_deref())?;
    object.put_if_some("sip_status", details.sip_status.map(Serde))?;
    object.put_if_some("added_currency", details.added_currency.as_ref().map(Serde))
}

impl Json for MeterOptions {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        let mut object = Object::start(out);
        object.put("due", &Serde(self.due))?;
        match self.time_unit.get().as_millis() {
            1000 => object.put("time_unit", "1s")?,
            _ => object.put("time_unit", &Serde(self.time_unit))?,
        }
        object.put("sequence_end", &Serde(self.sequence_end))?;
        if self.first_unit != FirstUnit::IfOutlasted {
            object.put("first_unit", &Serde(self.first_unit))?;
        }
        object.end()
    }
}

impl Json for Item {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        let mut object = Object::start(out);
        object.put("operator", &self.operator)?;
        object.put("kind", &Serde(self.kind))?;
        object.put_if_some("subtariff", self.subtariff.map(Serde))?;
        object.put("first", &self.first)?;
        object.put("last", &self.last)?;
        object.put("count", &Serde(self.count))?;
        object.put("each", &self.each)?;
        object.put_if_some("period_ms", self.period_ms.map(Serde))?;
        object.put("amount", &self.amount)?;
        object.put("subscriber_charge", &Serde(self.subscriber_charge))?;
        object.end()
    }
}

impl Json for Event {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        let start = |out, name: &str| {
            let mut object = Object::start(out);
            object.put("at", &self.at)?;
            object.put("event", name).map(|()| object)
        };
        match &self.what {
            EventKind::Answer => start(out, "answer")?.end(),
            EventKind::Message {
                message,
                source,
                kind,
                ber,
            } => {
                let mut object = start(out, "message")?;
                object.put("message", &Serde(message))?;
                object.put("source", &Serde(source))?;
                object.put("kind", &Serde(kind))?;
                object.put("ber", &Hex(ber))?;
                object.end()
            }
            EventKind::Outcome {
                message,
                outcome: outcome @ (Outcome::Acknowledged { .. } | Outcome::Delivered),
            } => {
                let mut object = start(out, "outcome")?;
                object.put("message", &Serde(message))?;
                if let Outcome::Acknowledged { by } = outcome {
                    object.put("outcome", "acknowledged")?;
                    object.put("by", by)?;
                } else {
                    object.put("outcome", "delivered")?;
                }
                object.end()
            }
            _ => Serde(self).write(out),
        }
    }
}

impl Json for Reference {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        let mut object = Object::start(out);
        object.put("network", &self.network)?;
        object.put("id", &Serde(self.id))?;
        object.end()
    }
}

impl Json for NetworkId {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        let mut separator = b'"';
        for arc in self.arcs() {
            out.push(std::mem::replace(&mut separator, b'.'));
            out.extend_from_slice(itoa::Buffer::new().format(arc).as_bytes());
        }
        out.push(b'"');
        Ok(())
    }
}

impl Json for RecordId {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        let (run, serial) = self.parts();
        out.push(b'"');
        push_hex(out, &run.to_be_bytes(), b'a');
        out.push(b'-');
        out.extend_from_slice(itoa::Buffer::new().format(serial).as_bytes());
        out.push(b'"');
        Ok(())
    }
}

impl Json for Timestamp {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        let time = Offset::UTC.to_datetime(*self);
        if time.year() < 0 || time.subsec_nanosecond() % 1_000_000 != 0 {
            return Serde(self).write(out);
        }
        let mut text = *b"0000-00-00T00:00:00.000Z";
        for (digits, mut number) in [
            (0..4, time.year()),
            (5..7, time.month().into()),
            (8..10, time.day().into()),
            (11..13, time.hour().into()),
            (14..16, time.minute().into()),
            (17..19, time.second().into()),
            (20..23, time.millisecond()),
        ] {
            for digit in text[digits].iter_mut().rev() {
                *digit += (number % 10) as u8;
                number /= 10;
            }
        }
        // The fraction has no trailing zeros, and no point if it is nothing else.
        let zeros = text[20..23].iter().rev().take_while(|it| **it == b'0');
        let end = match zeros.count() {
            3 => 19,
            zeros => 23 - zeros,
        };
        text[end] = b'Z';
        quoted(out, &text[..=end])
    }
}

#[derive(Serialize)]
struct Hex<'a>(#[serde(serialize_with = "hex::serde::serialize_upper")] &'a [u8]);

impl Json for Hex<'_> {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        out.push(b'"');
        push_hex(out, self.0, b'A');
        out.push(b'"');
        Ok(())
    }
}

/// `ten` is the digit for ten, which gives the case.
fn push_hex(out: &mut Vec<u8>, octets: &[u8], ten: u8) {
    let digit = |half: u8| half + if half < 10 { b'0' } else { ten - 10 };
    let pairs = octets.iter().map(|it| [digit(it >> 4), digit(it & 15)]);
    out.extend(pairs.flatten());
}

impl Json for Decimal {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        quoted(out, self.array_string().as_ref().as_bytes())
    }
}

impl Json for str {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        let needs_escape = |octet: u8| octet < b' ' || octet == b'"' || octet == b'\\';
        match (self.bytes()).fold(false, |found, octet| found | needs_escape(octet)) {
            true => Serde(self).write(out),
            false => quoted(out, self.as_bytes()),
        }
    }
}

impl<T: Json + ?Sized> Json for &T {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        (**self).write(out)
    }
}

impl<T: Json> Json for Option<T> {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        match self {
            Some(value) => value.write(out),
            None => Serde(()).write(out),
        }
    }
}

impl<T: Json> Json for [T] {
    fn write(&self, out: &mut Vec<u8>) -> Written {
        out.push(b'[');
        for item in self {
            item.write(out)?;
            out.push(b',');
        }
        close(out, b']')
    }
}
