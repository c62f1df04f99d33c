//! Advice of charge bodies, against XML that is spelled out here.
#![allow(clippy::unwrap_used)]

use tariffgate_codec_xml::aoc::{Advice, During, PULSES, Price, Rate, Rates, Recorded};

fn body(contents: &str) -> String {
    let contents: String = contents.lines().map(str::trim).collect();
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\
         <aoc xmlns=\"http://uri.etsi.org/ngn/params/xml/simservs/aoc\">{contents}</aoc>"
    )
}

fn price(amount: &str, currency: &str) -> Price {
    Price::new(amount.parse().unwrap(), Some(currency))
}

fn every(hundredths: u32) -> Rates {
    let mut rates = Rates::default();
    rates.basic = Some(Rate::PriceTime {
        price: price("0.0025", "EUR"),
        hundredths: hundredths.try_into().unwrap(),
        continuous: false,
    });
    rates
}

#[track_caller]
fn assert_pair(advice: Advice, contents: &str) {
    assert_eq!(advice.write(), body(contents));
    assert_eq!(
        Advice::read(body(contents).as_bytes()),
        Ok((advice, vec![]))
    );
}

#[test]
fn rates() {
    let mut rates = every(100);
    rates.attempt = Some(Rate::Free);
    rates.setup = Some(Rate::Flat(price("0.10", "EUR")));
    assert_pair(
        Advice::of_rates(rates),
        "<aoc-s><charged-items>
           <basic><price-time>
             <currency-id>EUR</currency-id><currency-amount>0.0025</currency-amount>
             <length-time-unit><time-unit>1</time-unit><scale>one-second</scale></length-time-unit>
             <charging-type>step-function</charging-type>
           </price-time></basic>
           <communication-attempt><free-charge></free-charge></communication-attempt>
           <communication-setup><flat-rate>
             <currency-id>EUR</currency-id><currency-amount>0.10</currency-amount>
           </flat-rate></communication-setup>
         </charged-items></aoc-s>",
    );
}

#[test]
fn a_length_of_time_is_exact_in_the_coarsest_scale() {
    for (hundredths, count, scale) in [
        (25, 25, "one-hundredth-second"),
        (750, 75, "one-tenth-second"),
        (4_500, 45, "one-second"),
        (9_000, 9, "ten-seconds"),
        (12_000, 2, "one-minute"),
        (360_000, 1, "one-hour"),
        (8_640_000, 1, "twenty-four-hours"),
    ] {
        let advice = Advice::of_rates(every(hundredths));
        let xml = advice.write();
        let length = format!("<time-unit>{count}</time-unit><scale>{scale}</scale>");
        assert!(xml.contains(&length), "{xml}");
        assert_eq!(Advice::read(xml.as_bytes()).unwrap().0, advice);
    }
}

#[test]
fn subtotal_and_total() {
    assert_pair(
        Advice::so_far(Recorded::Amount(price("7", PULSES))),
        "<aoc-d><charging-info>subtotal</charging-info><recorded-charges><recorded-currency-units>
           <currency-id>UNIT</currency-id><currency-amount>7</currency-amount>
         </recorded-currency-units></recorded-charges></aoc-d>",
    );
    assert_pair(
        Advice::at_end(Recorded::NotAvailable),
        "<aoc-e><recorded-charges><not-available></not-available></recorded-charges></aoc-e>",
    );
}

#[test]
fn other_spellings_are_read() {
    let xml = r#"<a:aoc xmlns:a="http://uri.etsi.org/ngn/params/xml/simservs/aoc">
        <a:aoc-d>
          <a:recorded-charges> <a:free-charge/> </a:recorded-charges>
          <a:charging-info> total </a:charging-info>
          <a:billing-id>normal-charging</a:billing-id>
        </a:aoc-d></a:aoc>"#;
    let (advice, _) = Advice::read(xml.as_bytes()).unwrap();
    assert_eq!(advice.during, Some(During::Total(Recorded::Free)));
}

#[test]
fn what_could_be_a_wrong_price_is_refused() {
    let good = Advice::of_rates(every(100)).write();
    for (from, to, field, found) in [
        ("0.0025", "0,25", "currency-amount", "0,25"),
        ("0.0025", "1_0", "currency-amount", "1_0"),
        ("0.0025", "-1", "currency-amount", "-1"),
        (">1<", ">0<", "length-time-unit", "0 times one-second"),
        (">1<", ">4294967295<", "length-time-unit", "4294967295"),
        ("one-second", "one-week", "scale", "one-week"),
        ("</basic>", "<free-charge/></basic>", "basic", "several"),
        (
            "</price-time>",
            "<granularity/></price-time>",
            "granularity",
            "unknown",
        ),
        (
            "<currency-amount>0.0025</currency-amount>",
            "",
            "price-time",
            "no currency-amount",
        ),
    ] {
        let error = Advice::read(good.replace(from, to).as_bytes()).unwrap_err();
        assert!(error.field().ends_with(field), "{error}");
        assert!(error.found().contains(found), "{error}");
    }
}
