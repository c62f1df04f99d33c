//! A call's cost over time, as SVG. Floating point is used for the picture only.

use std::fmt::{self, Write};

use jiff::SignedDuration;
use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;

use super::call::Call;
use super::cost::Timeline;
use super::leg::millis;

// The plotting area within a picture of 520 by 230.
const LEFT: f64 = 56.0;
const TOP: f64 = 22.0;
const WIDTH: u32 = 450;
const HEIGHT: f64 = 170.0;

/// The least of 1, 2 or 5 times a power of ten that covers `range` in `count` steps.
fn round_step(range: Decimal, count: u32) -> Decimal {
    let powers = std::iter::successors(Some(Decimal::new(1, 7)), |it| it.checked_mul(Decimal::TEN));
    let mut steps = powers.flat_map(|it| [1, 2, 5].map(|by| it.saturating_mul(by.into())));
    let step = steps.find(|step| step.saturating_mul(count.into()) >= range);
    step.unwrap_or(Decimal::MAX).normalize()
}

fn float(value: Decimal) -> f64 {
    value.to_f64().unwrap_or_default()
}

/// Draws nothing for a call that costs nothing on any leg.
pub fn write(out: &mut String, call: &Call) -> fmt::Result {
    let highest = call.totals.iter().map(|total| total.amount).max();
    let Some(highest) = highest.filter(|highest| !highest.is_zero()) else {
        return Ok(());
    };
    let began = call.began();
    let ended = call.legs.iter().map(|leg| leg.end()).max().unwrap_or(began);
    let length = ended
        .duration_since(began)
        .max(SignedDuration::from_millis(1));
    let seconds = millis(began, ended).max(1.0) / 1000.0;
    let (right, bottom) = (LEFT + f64::from(WIDTH), TOP + HEIGHT);

    let mut units: Vec<_> = call.totals.iter().filter_map(|total| total.unit).collect();
    units.dedup();
    let is_pulses = units
        .iter()
        .all(|unit| *unit == tariffgate_charging::Unit::Pulses);
    let step = round_step(highest, 5).max(if is_pulses {
        Decimal::ONE
    } else {
        Decimal::ZERO
    });
    let lines = (highest / step).ceil();
    let y = |amount: Decimal| bottom - HEIGHT * float(amount) / (float(step) * float(lines));
    let units: Vec<_> = units.iter().map(ToString::to_string).collect();
    write!(
        out,
        "<h3>Cost over time</h3><svg class=plot viewBox='0 0 520 230' role=img \
         aria-label='Cost over time on each leg'><text x={} y=11 text-anchor=end>{}</text>",
        LEFT - 8.0,
        units.join(", ")
    )?;
    for line in 0..=lines.to_u32().unwrap_or_default() {
        let amount = step.saturating_mul(line.into());
        let (x, y) = (LEFT - 8.0, y(amount));
        write!(
            out,
            "<path class=grid d='M{LEFT} {y:.1}H{right}'/>\
             <text x={x} y={y:.1} dy=4 text-anchor=end>{amount}</text>"
        )?;
    }
    let tick = round_step(Decimal::try_from(seconds).unwrap_or(Decimal::ONE), 7);
    let ticks = (0..8_u32).map(|at| tick.saturating_mul(at.into()));
    for tick in ticks.take_while(|tick| float(*tick) <= seconds) {
        let (x, y) = (
            LEFT + f64::from(WIDTH) * float(tick) / seconds,
            bottom + 18.0,
        );
        write!(
            out,
            "<path class=grid d='M{x:.1} {bottom}v5'/><text x={x:.1} y={y} text-anchor=middle>{tick}</text>"
        )?;
    }
    write!(out, "<text x={right} y=227 text-anchor=end>seconds</text>")?;

    // The billed leg lies underneath, drawn wide, so that both show where they agree.
    let mut order: Vec<_> = (0..call.legs.len()).collect();
    order.sort_by_key(|at| *at != call.billed());
    for at in order
        .into_iter()
        .filter(|at| call.totals[*at].unit.is_some())
    {
        let leg = &call.legs[at];
        let moments = (0..=WIDTH).map(|x| match x {
            WIDTH => ended,
            _ => {
                (began.checked_add(length / WIDTH.cast_signed() * x.cast_signed())).unwrap_or(ended)
            }
        });
        let wide = if at == call.billed() { " billed" } else { "" };
        write!(
            out,
            "<path class='curve {}{wide}' d='M{LEFT} {bottom}",
            leg.protocol
        )?;
        let mut last = Decimal::ZERO;
        let timeline = Timeline::new(leg, call.options);
        for (x, total) in (0_u32..).zip(timeline.totals(moments)) {
            if std::mem::replace(&mut last, total.amount) != total.amount {
                write!(out, "H{}V{:.1}", LEFT + f64::from(x), y(total.amount))?;
            }
        }
        write!(out, "H{right}'/>")?;
    }
    out.write_str("</svg>")
}
