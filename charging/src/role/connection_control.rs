//! The connection control point (ES 201 296 clause 6.2).

use jiff::Timestamp;
use tariffgate_codec_asn1::{
    Acknowledgement, Message, MessageKind, NetworkId, NetworkOperators, Reference, Start, Stop,
};

use crate::{Confirmation, NotQueued, Refusal, Sender, SenderOptions, Stray};

/// Stands between the generation point and the determination points of one connection after
/// another, such as an announcement and then an agent, and starts and stops their tariffs.
#[derive(Clone, Debug)]
pub struct ConnectionControlPoint {
    identification: Reference,
    /// One network identification for each operator that charges for the present connection.
    operators: Vec<NetworkId>,
    started: bool,
    sender: Sender<MessageKind>,
}

impl ConnectionControlPoint {
    /// `identification` is the A of its START and STOP, and the B of its refusals.
    pub fn new(identification: Reference, options: SenderOptions) -> Self {
        Self {
            identification,
            operators: Vec::new(),
            started: false,
            sender: Sender::new(options),
        }
    }

    /// Takes a request from the called side, and gives what is passed on to the generation point.
    /// A refused one is answered with [`ConnectionControlPoint::refuse`].
    pub fn relay(&mut self, mut message: Message) -> Result<Message, Refusal> {
        match &mut message {
            Message::Tariff(crgt) => {
                self.note(&crgt.origination.network)?;
                crgt.control.delay_until_start |= !self.started;
            }
            Message::AddOn(_) if !self.started => return Err(Refusal::AddOnBeforeStart),
            Message::Acknowledgement(_) => return Err(Refusal::NotARequest),
            Message::AddOn(_) | Message::Start(_) | Message::Stop(_) => {}
        }
        Ok(message)
    }

    /// The "not accepted" for a request that was refused or is malformed (clause 6.2.7 a and b).
    pub fn refuse(&self, origination: &Reference) -> Acknowledgement {
        Acknowledgement::new(false, self.identification.clone(), origination.clone())
    }

    /// The connection is answered: queues START for its operators, if it has any. The generation
    /// point takes START only once it has had the Answer message.
    pub fn start(&mut self) -> Result<(), NotQueued> {
        if let Some(operators) = self.list().filter(|_| !self.started) {
            let start = Start {
                operators,
                ..Start::new(self.identification.clone())
            };
            self.sender
                .push(Message::Start(start), MessageKind::Start)?;
        }
        self.started = true;
        Ok(())
    }

    /// The connection ends but the call goes on: queues STOP for its operators, if it has any. When
    /// the whole call is released there is no STOP (clause 6.2.4).
    pub fn stop(&mut self, attempt_charges_applicable: bool) -> Result<(), NotQueued> {
        if let Some(operators) = self.list() {
            let stop = Stop::new(attempt_charges_applicable, self.identification.clone());
            self.sender
                .push(Message::Stop(Stop { operators, ..stop }), MessageKind::Stop)?;
        }
        self.operators.clear();
        self.started = false;
        Ok(())
    }

    /// Takes an acknowledgement from the generation point. One that is for a determination point is
    /// given back, to be passed on.
    pub fn handle_acknowledgement(
        &mut self,
        crga: Acknowledgement,
        now: Timestamp,
    ) -> Result<Option<Acknowledgement>, Stray> {
        if crga.destination != self.identification {
            return Ok(Some(crga));
        }
        self.sender
            .handle_acknowledgement(&crga, now)
            .map(|()| None)
    }

    /// The next START or STOP to send, unless one is outstanding. Tcrga runs from `now`.
    pub fn poll_transmit(&mut self, now: Timestamp) -> Option<Message> {
        self.sender.poll_transmit(now)
    }

    /// Whether each START and STOP has ended. Until then the next connection's tariffs should wait,
    /// or they would overtake a queued STOP and be stopped by it.
    pub fn is_idle(&self) -> bool {
        self.sender.is_idle()
    }

    /// When [`ConnectionControlPoint::handle_timeout`] is due.
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        self.sender.poll_timeout()
    }

    /// Ends the outstanding START or STOP if Tcrga has expired.
    pub fn handle_timeout(&mut self, now: Timestamp) {
        self.sender.handle_timeout(now);
    }

    /// The next START or STOP that has ended.
    pub fn poll_event(&mut self) -> Option<Confirmation<MessageKind>> {
        self.sender.poll_event()
    }

    /// Also after the start, because STOP must end every tariff of the connection (clause 6.2.4).
    fn note(&mut self, network: &NetworkId) -> Result<(), Refusal> {
        let operator = network.operator();
        if self
            .operators
            .iter()
            .all(|known| known.operator() != operator)
        {
            if self.operators.len() >= NetworkOperators::MAX {
                return Err(Refusal::TooManyOperators(operator));
            }
            self.operators.push(network.clone());
        }
        Ok(())
    }

    /// A message without a list would concern the operators nearer to the caller as well.
    fn list(&self) -> Option<NetworkOperators> {
        NetworkOperators::try_from(self.operators.clone())
            .ok()
            .filter(|list| !list.is_empty())
    }
}
