//! The calls as `trace` reads them from the capture, checked against the records and the exchanges.

use std::io::{self, Write};
use std::path::Path;
use std::time::Instant;

use tariffgate_charging::Total;
use tariffgate_codec_asn1::Message;
use tariffgate_codec_xml as sci;
use tariffgate_engine::records::{EventKind, Record};
use tariffgate_trace::{Call, Finding, Kind, Options, Trace};
use tariffgate_words as words;

use super::scenes::Scene;
use super::stage::{Played, Seen};

const WIDTH: usize = 100;
/// Where the words of an item begin in the text of a [`Call`].
const INDENT: &str = "            ";

pub struct Report<'a>(Vec<Entry<'a>>);

struct Entry<'a> {
    scene: &'a Scene,
    seen: &'a Seen,
    record: &'a Record,
    call: Call,
}

impl<'a> Report<'a> {
    pub fn new(scenes: &'a [Scene], played: &'a Played) -> Result<Self, String> {
        let trace = Trace::new(&*played.capture, Options::default(), Instant::now());
        let calls: Vec<_> = trace.map_err(|error| error.to_string())?.collect();
        let counts = [scenes.len(), calls.len(), played.records.len()];
        if counts != [scenes.len(); 3] {
            let [placed, traced, recorded] = counts;
            return Err(format!(
                "{placed} calls were placed, {traced} traced and {recorded} recorded"
            ));
        }
        let mut entries = Vec::new();
        for (number, (scene, seen)) in (1..).zip(scenes.iter().zip(&played.seen)) {
            let call = calls.iter().find(|it| it.called() == Some(scene.called));
            let record = (played.records.iter()).find(|it| it.details.called == scene.called);
            let (call, record) = (call.zip(record)).ok_or_else(|| {
                format!("call {number} is not in both the capture and the records")
            })?;
            let mut call = call.clone();
            call.number = number;
            entries.push(Entry {
                scene,
                seen,
                record,
                call,
            });
        }
        Ok(Self(entries))
    }

    /// All that did not go as it should.
    pub fn faults(&self) -> Vec<String> {
        let named =
            |entry: &Entry<'_>| Some(format!("call {}: {}", entry.call.number, entry.fault()?));
        self.0.iter().filter_map(named).collect()
    }

    pub fn write(
        &self,
        out: &mut impl Write,
        ladders: bool,
        pcap: Option<&Path>,
    ) -> io::Result<()> {
        if let Some(first) = self.0.first() {
            first.write_tariff(out)?;
        }
        for entry in self.0.iter().filter(|_| ladders) {
            entry.write_ladder(out)?;
        }
        heading(out, "What each call cost")?;
        writeln!(
            out,
            "\n{:47}{:>12}{:>12}{:>12}",
            "", "record", "exchange", "capture"
        )?;
        for entry in &self.0 {
            let [record, exchange, capture] = entry.totals().map(in_words);
            let (number, title) = (entry.call.number, entry.scene.title);
            let verdict = entry.fault().map_or("ok", |_| "FAILED");
            writeln!(
                out,
                "  {number}  {title:42}{record:>12}{exchange:>12}{capture:>12}  {verdict}"
            )?;
        }
        writeln!(out)?;
        match pcap.map(Path::display) {
            Some(path) => writeln!(
                out,
                "All calls but the refused one are in {path}. Open it in Wireshark, or run:\n  \
                 tariffgate trace --html calls.html {path}"
            ),
            None => writeln!(
                out,
                "Next:\n  \
                 tariffgate demo --ladders             shows each call's messages\n  \
                 tariffgate demo --pcap demo.pcap      keeps the signalling, for Wireshark\n  \
                 tariffgate simulate exchange          an exchange to call from your own SIP phone,\n  \
                 tariffgate run --config gateway.toml  through a gateway with the example settings"
            ),
        }
    }
}

impl Entry<'_> {
    /// By the record, the exchange and the capture.
    fn totals(&self) -> [Total; 3] {
        let mut recorded = Total::default();
        recorded.amount = self.record.total;
        recorded.unit = (self.record.unit_name.as_ref()).and_then(|name| name.parse().ok());
        [recorded, self.seen.total, self.call.total()]
    }

    fn fault(&self) -> Option<String> {
        let (findings, is_refused) = (&self.call.findings, self.scene.is_refused);
        let totals = self.totals().map(|total| (total.amount, total.unit));
        let is_unintended = |it: &&Finding| !is_refused || it.kind != Kind::Refused;
        if let Some(finding) = findings.iter().find(is_unintended) {
            Some(finding.text.clone())
        } else if is_refused && findings.is_empty() {
            Some("the tariff was not refused".to_owned())
        } else if !is_refused && self.seen.total.unit.is_none() {
            Some("it was not charged".to_owned())
        } else if !self.call.is_complete() {
            Some("the capture does not hold all of it".to_owned())
        } else {
            (totals != [totals[0]; 3]).then(|| "the totals differ".to_owned())
        }
    }

    /// The first tariff of a call from SIP, as each neighbour sent or received it.
    fn write_tariff(&self, out: &mut impl Write) -> io::Result<()> {
        let seen = self.seen;
        let (Some(tariff), Some(body), Some(&accepted)) = (
            seen.requests.first(),
            seen.bodies.first(),
            seen.verdicts.first(),
        ) else {
            // `fault` says what went wrong.
            return Ok(());
        };
        heading(out, &format!("One tariff, from call {}", self.call.number))?;
        writeln!(
            out,
            "The exchange sends the price of the call in ISUP, as BER:"
        )?;
        wrap(out, "    ", "    ", octets(tariff).iter())?;
        writeln!(out, "\nThe gateway passes it to the SIP caller as XML:")?;
        write_xml(out, &String::from_utf8_lossy(&body.body))?;
        writeln!(out, "\nIn words: {}.", words::line(tariff))?;
        let verdict = if accepted { "accepted" } else { "not accepted" };
        writeln!(out, "The gateway answers the exchange: \"{verdict}\".")
    }

    fn write_ladder(&self, out: &mut impl Write) -> io::Result<()> {
        heading(out, &format!("{}. {}", self.call.number, self.scene.title))?;
        wrap(out, "", "", self.scene.story.split(' '))?;
        writeln!(out)?;
        let (mut requests, mut bodies) = (self.seen.requests.iter(), self.seen.bodies.iter());
        for line in self.call.to_string().lines() {
            // An item's line is "  [1] ISUP  words". What was on the wire goes beneath it.
            let item = line
                .strip_prefix("  [")
                .and_then(|rest| rest.split_once("] "));
            let Some((_, item)) = item else {
                match line.strip_prefix("  FINDING ") {
                    Some(text) => wrap(out, "  FINDING ", INDENT, text.split(' '))?,
                    None => writeln!(out, "{line}")?,
                }
                continue;
            };
            wrap(out, "  ", INDENT, line.trim_start().split(' '))?;
            let (ber, xml) = (format!("{INDENT}BER "), format!("{INDENT}XML "));
            let hanging = " ".repeat(ber.len());
            if item.starts_with("ISUP") {
                let groups = requests.next().map(octets).unwrap_or_default();
                wrap(out, &ber, &hanging, groups.iter())?;
            } else if let Some(body) = bodies.next().filter(|it| it.is(sci::MEDIA_TYPE)) {
                let text = String::from_utf8_lossy(&body.body);
                wrap(out, &xml, &hanging, values(&text))?;
            }
        }
        for event in &self.record.events {
            if let EventKind::Refused { reason, .. } = &event.what {
                wrap(out, "  Refused: ", INDENT, reason.split(' '))?;
            }
        }
        let [record, exchange, _] = self.totals().map(in_words);
        writeln!(
            out,
            "  The gateway's record: {record}. The exchange's own meter: {exchange}."
        )
    }
}

fn in_words(total: Total) -> String {
    match total.unit {
        Some(unit) => words::amount(total.amount, unit.format(), unit.currency()),
        None => "nothing".to_owned(),
    }
}

/// A message's BER in hex, in groups of four octets.
fn octets(message: &Message) -> Vec<String> {
    message.encode().chunks(4).map(hex::encode_upper).collect()
}

/// Indents a document. To fit a screen, neighbouring values share a line, and so do end tags.
fn write_xml(out: &mut impl Write, xml: &str) -> io::Result<()> {
    let (mut line, mut depth, mut after_value) = (String::new(), 2_usize, false);
    for tag in xml.replace("><", ">\n<").lines().map(str::trim) {
        let is_end = tag.starts_with("</");
        let is_value = !is_end && (tag.contains("</") || tag.ends_with("?>"));
        depth = depth.saturating_sub(is_end.into());
        if !(is_end || is_value && after_value) || line.len() + tag.len() > WIDTH {
            if !line.is_empty() {
                writeln!(out, "{line}")?;
            }
            line = "  ".repeat(depth);
        }
        line += tag;
        depth += usize::from(!is_end && !is_value);
        after_value = is_value;
    }
    writeln!(out, "{line}")
}

/// `name=value` for each element that holds text.
fn values(xml: &str) -> impl Iterator<Item = String> {
    (xml.split('<').filter_map(|piece| piece.split_once('>')))
        .filter(|(_, text)| !text.trim().is_empty())
        .map(|(name, text)| format!("{name}={}", text.trim()))
}

fn heading(out: &mut impl Write, title: &str) -> io::Result<()> {
    writeln!(out, "\n{:=<WIDTH$}", format!("== {title} "))
}

/// Writes words as lines, of which the first begins with `first` and the others with `hanging`.
fn wrap(
    out: &mut impl Write,
    first: &str,
    hanging: &str,
    words: impl Iterator<Item = impl AsRef<str>>,
) -> io::Result<()> {
    let mut line = first.to_owned();
    for word in words {
        if line.len() + word.as_ref().len() > WIDTH {
            writeln!(out, "{}", line.trim_end())?;
            hanging.clone_into(&mut line);
        }
        line.extend([word.as_ref(), " "]);
    }
    writeln!(out, "{}", line.trim_end())
}
