//! `tariffgate cai encode` and `tariffgate cai decode`.

use std::fmt::Display;
use std::path::PathBuf;

use clap::ValueEnum;
use rust_decimal::Decimal;
use tariffgate_charging::cai::Scaling;
use tariffgate_codec_asn1::DecodeError;
use tariffgate_codec_asn1::cai::{Cai, Element, ForwardChargeAdvice, Service};

use super::event::{Action, Event};
use super::json::{self, Fields, MAX_OBJECTS};
use super::note;
use crate::failure::Failure;
use crate::input;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Form {
    /// The operation of TS 24.080 that goes to the handset
    #[value(alias = "forward", alias = "forwardChargeAdvice")]
    ForwardChargeAdvice,
    /// CAMEL's CAI-GSM0224
    Camel,
}

const FORMS: [(&str, Form); 2] = [
    ("forward-charge-advice", Form::ForwardChargeAdvice),
    ("camel", Form::Camel),
];

const SERVICES: [(&str, Service); 4] = [
    ("information", Service::Information),
    ("charging", Service::Charging),
    ("aoci", Service::Information),
    ("aocc", Service::Charging),
];

#[derive(clap::Args)]
#[command(
    after_help = r#"The input is one JSON object for each message, in the elements' own units:
  {"e1":1,"e2":60,"e3":1,"e4":2.5}
What `cai derive` and `cai decode --json` print is taken as it is."#
)]
pub struct EncodeArgs {
    /// The messages; standard input if it is `-` or left out
    file: Option<PathBuf>,
    /// The form to write [default: forward-charge-advice]
    #[arg(long, value_name = "FORM", ignore_case = true)]
    to: Option<Form>,
    /// The ss-Code: information (AoCI) or charging (AoCC) [default: information]
    #[arg(long, value_parser = service)]
    service: Option<Service>,
    /// Write a whole Invoke component with this ID, not only its argument
    #[arg(long, value_name = "ID", allow_negative_numbers = true)]
    invoke_id: Option<i8>,
    /// The input is a home network's tariff for incoming calls: divide its charges by this e3
    #[arg(long, value_name = "E3", value_parser = super::scaling)]
    roaming_incoming: Option<Scaling>,
    /// Write raw octets, not hex
    #[arg(long)]
    binary: bool,
}

#[derive(clap::Args)]
pub struct DecodeArgs {
    /// BER, raw or as hex; standard input if it is `-` or left out
    file: Option<PathBuf>,
    /// The input's form [default: detected]
    #[arg(long, value_name = "FORM", ignore_case = true)]
    from: Option<Form>,
    /// Each line of hex is a message
    #[arg(long)]
    lines: bool,
    /// Print one JSON object for each message
    #[arg(long)]
    json: bool,
}

fn service(text: &str) -> Result<Service, String> {
    json::meaning(&SERVICES, text).ok_or_else(|| format!("allowed: {}", json::list(&SERVICES)))
}

pub fn encode(args: &EncodeArgs) -> Result<Vec<u8>, Failure> {
    if args.to == Some(Form::Camel) && (args.service.is_some() || args.invoke_id.is_some()) {
        return Err(Failure::usage(
            "CAI-GSM0224 has no place for --service or --invoke-id",
        ));
    }
    let (mut out, mut notes) = (Vec::new(), Vec::new());
    let example = r#"{"e1":1,"e2":60,"e3":1}"#;
    json::each_object(args.file.as_deref(), example, |mut fields| {
        let form = args.to.or(fields.word("form", &FORMS)?);
        let service = args.service.or(fields.word("service", &SERVICES)?);
        let invoke_id = args.invoke_id.or(fields.whole("invoke_id", "-128 to 127")?);
        let Some(mut cai) = elements(fields)? else {
            return Ok(());
        };
        if let Some(scaling) = args.roaming_incoming {
            cai = for_roamer(cai, scaling, &mut notes)?;
        }
        let octets = match form {
            Some(Form::Camel) => cai.encode_camel(),
            Some(Form::ForwardChargeAdvice) | None => {
                let mut advice =
                    ForwardChargeAdvice::new(service.unwrap_or(Service::Information), cai);
                advice.invoke_id = invoke_id;
                advice.encode()
            }
        };
        out.extend(match args.binary {
            true => octets,
            false => (hex::encode_upper(octets) + "\n").into_bytes(),
        });
        Ok(())
    })?;
    if out.is_empty() {
        return Err(Failure::refused("none of the events is a cai message"));
    }
    notes.iter().for_each(note);
    Ok(out)
}

/// The elements of a bare message or of an event, unless it is an event that has none.
fn elements(mut fields: Fields) -> Result<Option<Cai>, String> {
    if fields.has("event") {
        return Ok(match Event::read(fields)?.action {
            Action::Cai(cai) | Action::ServiceChange(cai) => Some(cai),
            _ => None,
        });
    }
    let cai = fields.cai()?;
    fields.finish("e1 to e7, form, service, invoke_id")?;
    Ok(Some(cai))
}

fn for_roamer(home: Cai, scaling: Scaling, notes: &mut Vec<String>) -> Result<Cai, String> {
    if let Some(e3) = home.get(Element::E3).filter(|&e3| e3 != Decimal::ONE) {
        return Err(format!(
            "e3: found {e3}; allowed with --roaming-incoming: none or 1, as the input is in home units"
        ));
    }
    let advice = scaling
        .incoming(home)
        .map_err(|error| format!("divided by e3, {error}"))?;
    for rounded in &advice.rounded {
        let (element, wanted, shown) = (rounded.element, rounded.wanted, rounded.shown.normalize());
        notes.push(format!(
            "{element} is rounded: the handset will add {shown} home units, not {wanted}"
        ));
    }
    Ok(advice.cai)
}

pub fn decode(args: &DecodeArgs) -> Result<String, Failure> {
    if !args.lines {
        let bytes = input::read(args.file.as_deref(), input::MAX_MESSAGE)?;
        let octets = input::octets(&bytes).map_err(Failure::refused)?;
        return show(&octets, args).map_err(|error| match error.found().contains("trailing") {
            true => Failure::refused(format_args!(
                "{error} (for one message a line, add --lines)"
            )),
            false => Failure::refused(error),
        });
    }
    let mut lines = input::Lines::open(args.file.as_deref(), input::MAX_MESSAGE)?;
    let mut shown = Vec::new();
    while let Some(input::Line { number, text }) = lines.next_line()? {
        let refuse = |error: &dyn Display| Failure::refused(format_args!("line {number}: {error}"));
        if number > MAX_OBJECTS {
            return Err(refuse(&format_args!("more than {MAX_OBJECTS} lines")));
        }
        let text = text.map_err(|error| refuse(&error))?;
        if !text.is_empty() {
            let octets = input::hex(&text).map_err(|error| refuse(&error))?;
            shown.push(show(&octets, args).map_err(|error| refuse(&error))?);
        }
    }
    Ok(shown.join(if args.json { "" } else { "\n" }))
}

fn show(octets: &[u8], args: &DecodeArgs) -> Result<String, DecodeError> {
    let forward = match args.from {
        Some(form) => form != Form::Camel,
        None => ForwardChargeAdvice::recognise(octets),
    };
    let (cai, mut title, mut head);
    if forward {
        let advice = ForwardChargeAdvice::decode(octets)?;
        let (service, short) = match advice.service {
            Service::Information => ("information", "AoCI"),
            Service::Charging => ("charging", "AoCC"),
        };
        cai = advice.cai;
        title = format!("forwardChargeAdvice for {service} ({short})");
        head = format!(r#""form":"forward-charge-advice","service":"{service}""#);
        if let Some(id) = advice.invoke_id {
            title += &format!(", invoke ID {id}");
            head += &format!(r#","invoke_id":{id}"#);
        }
    } else {
        cai = Cai::decode_camel(octets)?;
        title = "CAI-GSM0224 (CAMEL)".to_owned();
        head = r#""form":"camel""#.to_owned();
    }
    if args.json {
        return Ok(format!("{{{head}{}}}\n", json::elements(&cai)));
    }
    let rows = cai
        .iter()
        .map(|(element, value)| format!("{element} {value:>6}  {}\n", element.meaning()));
    Ok(format!("{title}\n{}", rows.collect::<String>()))
}
