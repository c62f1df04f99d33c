//! Calls as one HTML page that needs no other file and runs no script.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Write};
use std::io;

use super::call::{Call, Rung};
use super::summary::counted;
use super::{Summary, Tally, plain, plot};

/// The most calls on a page, with findings and without; a browser is slow with more.
const MAX_CALLS: u64 = 500;
/// The most octets that the calls of either sort take.
const MAX_OCTETS: usize = 16 << 20;
/// So many calls with findings are shown open.
const UNFOLDED: u64 = 3;

/// Text from a capture, safe in an element and in a quoted attribute.
struct Escaped<T>(T);

impl<T: Display> Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        plain(&self.0.to_string())
            .chars()
            .try_for_each(|c| match c {
                '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
                _ => f.write_char(c),
            })
    }
}

/// A page in the making.
#[derive(Default)]
pub struct Page {
    tally: Tally,
    calls: String,
    /// The calls and the octets on the page: without findings, and with.
    shown: [(u64, usize); 2],
}

impl Page {
    /// Adds a call, or only counts it if the page is full.
    pub fn add(&mut self, call: &Call) {
        self.tally.add(call);
        let is_faulty = !call.findings.is_empty();
        let (count, octets) = &mut self.shown[usize::from(is_faulty)];
        if *count < MAX_CALLS && *octets < MAX_OCTETS {
            let is_open = *count < UNFOLDED && is_faulty;
            let before = self.calls.len();
            // Writing to a `String` cannot fail.
            let _ = write_call(&mut self.calls, call, is_open);
            (*count, *octets) = (*count + 1, *octets + self.calls.len() - before);
        }
    }

    /// How many calls were left out because the page was full.
    pub fn left_out(&self) -> u64 {
        self.tally.calls - self.shown[0].0 - self.shown[1].0
    }

    /// Writes the page. `name` is the capture's.
    pub fn write(&self, out: &mut impl io::Write, name: &str, summary: &Summary) -> io::Result<()> {
        let (name, tally) = (Escaped(name), &self.tally);
        write!(
            out,
            "<!DOCTYPE html>\n<html lang=en><meta charset=utf-8>\
             <meta http-equiv=Content-Security-Policy \
             content=\"default-src 'none'; style-src 'unsafe-inline'\">\
             <meta name=viewport content='width=device-width, initial-scale=1'>\
             <title>{name}: tariffgate trace</title><style>{}</style>\n\
             <header><div><p>tariffgate trace</p><h1>{name}</h1></div><dl>\
             <div><dt>Frames<dd>{}</div><div><dt>Calls<dd>{}</div>\
             <div class={}><dt>With findings<dd>{}</div><div><dt>Cost<dd>{}</div></dl></header>\n<main>",
            include_str!("page.css"),
            summary.frames,
            tally.calls,
            if tally.faulty == 0 { "good" } else { "bad" },
            tally.faulty,
            tally.cost(),
        )?;
        let mut notes = summary.notes();
        notes.extend(summary.error.as_ref().map(ToString::to_string));
        notes.extend((self.left_out() > 0).then(|| {
            let calls = counted(self.left_out(), "call");
            format!("this page is full and leaves out {calls}; --number or --circuit finds any")
        }));
        for note in notes {
            writeln!(out, "<p class=note>{}</p>", Escaped(note))?;
        }
        if tally.faulty > 0 && tally.faulty < tally.calls {
            let filter =
                "<input type=checkbox id=faulty><label for=faulty>Only calls with findings</label>";
            writeln!(out, "{filter}")?;
        }
        // A call that is alone needs no choosing.
        let calls = self.calls.replacen(
            " class=clean>",
            " class=clean open>",
            usize::from(tally.calls == 1),
        );
        writeln!(out, "<section>{calls}</section></main></html>")
    }
}

fn write_call(out: &mut String, call: &Call, is_open: bool) -> fmt::Result {
    let [calling, called] = call.parties().map(Escaped);
    let is_clean = call.findings.is_empty();
    let class = if is_clean { "clean" } else { "faulty" };
    let open = if is_open { " open" } else { "" };
    write!(
        out,
        "\n<details id=call-{0} class={class}{open}><summary><span class=number>{0}</span>\
         <span class=parties><bdi>{calling}</bdi> → <bdi>{called}</bdi></span>\
         <span class=when>{1} · {2}</span><span class=kinds>",
        call.number,
        call.date(),
        call.outcome(),
    )?;
    for kind in BTreeSet::from_iter(call.findings.iter().map(|finding| finding.kind)) {
        write!(out, "<b class=kind>{kind}</b>")?;
    }
    write!(
        out,
        "</span><span class=cost>{}</span></summary>",
        call.cost(call.billed())
    )?;
    for finding in &call.findings {
        // A field's path may break after its dots.
        let text = Escaped(&finding.text).to_string().replace(".c", ".<wbr>c");
        write!(out, "<p class=finding><b>{}</b> {text}</p>", finding.kind)?;
    }
    for note in &call.notes {
        write!(out, "<p class=note>{}</p>", Escaped(note))?;
    }
    let rungs = call.ladder();
    out.write_str("<div class=columns><div>")?;
    write_ladder(out, call, &rungs)?;
    out.write_str("</div><div>")?;
    write_tariffs(out, call, &rungs)?;
    plot::write(out, call)?;
    out.write_str("<table class=legs>")?;
    for (at, leg) in call.legs.iter().enumerate() {
        let (protocol, name) = (leg.protocol, Escaped(&leg.name));
        write!(
            out,
            "<tr><th><span class='leg {protocol}'>{protocol}</span><td>{name}"
        )?;
        if !leg.called.is_empty() {
            write!(out, ", to <bdi>{}</bdi>", Escaped(&leg.called))?;
        }
        write!(out, "<td class=cost>{}", call.cost(at))?;
    }
    out.write_str("</table></div></div></details>")
}

/// Marks the row of a frame that a finding names.
fn row_class(call: &Call, frame: u64) -> &'static str {
    let is_named = call.findings.iter().any(|it| it.frames.contains(&frame));
    if is_named { " class=fault" } else { "" }
}

fn write_tariffs(out: &mut String, call: &Call, rungs: &[Rung<'_>]) -> fmt::Result {
    if rungs.iter().all(|rung| rung.items.is_empty()) {
        return Ok(());
    }
    out.write_str("<h3>Tariffs</h3><table class=tariffs>")?;
    for rung in rungs {
        for (number, item) in &rung.items {
            let (protocol, words) = (call.legs[rung.leg].protocol, Escaped(call.words(item)));
            let class = row_class(call, item.place.frame);
            write!(
                out,
                "<tr{class}><td>[{number}]<th><span class='leg {protocol}'>{protocol}</span>\
                 <td>{words}<td>{}",
                item.outcome()
            )?;
        }
    }
    out.write_str("</table>")
}

fn write_ladder(out: &mut String, call: &Call, rungs: &[Rung<'_>]) -> fmt::Result {
    out.write_str("<h3>Ladder</h3><table class=ladder><tr><th>frame<th>seconds")?;
    for leg in &call.legs {
        let (protocol, caller, callee) = (leg.protocol, leg.caller, leg.callee);
        write!(
            out,
            "<th class=lane><span class='leg {protocol}'>{protocol}</span>\
             <div><span>{caller}</span><span>{callee}</span></div>"
        )?;
    }
    for rung in rungs {
        let (step, frame, seconds) = (rung.step, rung.step.place.frame, rung.seconds);
        let class = row_class(call, frame);
        write!(out, "<tr{class}><td>{frame}<td>{seconds:.3}")?;
        for (at, leg) in call.legs.iter().enumerate() {
            out.write_str("<td class=lane>")?;
            if at == rung.leg {
                let direction = if step.forward { "forward" } else { "backward" };
                let remarks = rung.remarks().join(", ");
                write!(
                    out,
                    "<div class='arrow {direction} {}'>{}",
                    leg.protocol, step.label
                )?;
                write!(out, " <small>{remarks}</small></div>")?;
            }
        }
    }
    out.write_str("</table>")
}
