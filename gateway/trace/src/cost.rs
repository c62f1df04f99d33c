//! A leg's messages played through the meter.

use jiff::Timestamp;
use tariffgate_charging::{Meter, MeterOptions, Refusal, Total};
use tariffgate_codec_asn1::Message;
use tariffgate_words as words;

use super::leg::Leg;
use crate::capture::Place;

/// A total in words.
pub fn in_words(total: Total) -> String {
    match total.unit {
        Some(unit) => words::amount(total.amount, unit.format(), unit.currency()),
        None => "nothing".to_owned(),
    }
}

enum Event<'a> {
    Message(&'a Message),
    Answer,
    Release,
}

/// What bears on a leg's price, in order.
pub struct Timeline<'a> {
    options: MeterOptions,
    events: Vec<(Place, Event<'a>)>,
    end: Timestamp,
}

impl<'a> Timeline<'a> {
    pub fn new(leg: &'a Leg, options: MeterOptions) -> Self {
        Self::edited(leg, options, None, None)
    }

    /// As if the leg had lacked the item at `without`, and had carried `with`.
    pub fn edited(
        leg: &'a Leg,
        options: MeterOptions,
        without: Option<usize>,
        with: Option<(Place, &'a Message)>,
    ) -> Self {
        let kept = (leg.items.iter().enumerate()).filter(|(at, _)| Some(*at) != without);
        let messages = kept.filter_map(|(_, item)| Some((item.place, item.counted()?)));
        let mut events: Vec<_> = (messages.chain(with))
            .map(|(place, message)| (place, Event::Message(message)))
            .collect();
        let answer = leg.answer.or(leg.joined_late().then_some(leg.first));
        events.extend(answer.map(|place| (place, Event::Answer)));
        events.extend(leg.release.map(|release| (release.place, Event::Release)));
        // A tariff that comes with the answer is there before it, and an add-on follows it.
        events.sort_by_key(|(place, event)| match event {
            Event::Message(Message::Tariff(_)) => (*place, 0),
            Event::Answer => (*place, 1),
            Event::Message(_) => (*place, 2),
            Event::Release => (*place, 3),
        });
        let end = leg.end();
        Self {
            options,
            events,
            end,
        }
    }

    /// The meter after the last event. `refused` hears of each message that it does not take.
    pub fn meter(&self, mut refused: impl FnMut(Place, &Message, Refusal)) -> Meter {
        let mut meter = Meter::new(self.options);
        for (place, event) in &self.events {
            if let (Err(refusal), Event::Message(message)) =
                (play(&mut meter, *place, event), event)
            {
                refused(*place, message, refusal);
            }
        }
        meter
    }

    pub fn total(&self) -> Total {
        self.meter(|_, _, _| {}).total(self.end)
    }

    /// The total at each of these moments, which must be in order.
    pub fn totals(&self, moments: impl Iterator<Item = Timestamp>) -> impl Iterator<Item = Total> {
        let (mut meter, mut events) = (Meter::new(self.options), self.events.iter().peekable());
        moments.map(move |moment| {
            while let Some((place, event)) = events.next_if(|(place, _)| place.at <= moment) {
                let _ = play(&mut meter, *place, event);
            }
            meter.total(moment.min(self.end))
        })
    }
}

fn play(meter: &mut Meter, place: Place, event: &Event<'_>) -> Result<(), Refusal> {
    match event {
        Event::Message(message) => meter.apply(message, place.at)?,
        Event::Answer => meter.answer(place.at),
        Event::Release => meter.release(place.at),
    }
    Ok(())
}
