//! Moving traffic off a link that has stopped (Q.704 clause 5).
//!
//! The two ends tell each other, over another link, the last message that each accepted. What
//! followed it is taken back from level 2 and sent again, so nothing is lost or repeated.

use std::time::Instant;

use super::message::{LinkSignal, Message};
use super::{Failure, LinkState, Mtp3, Timer};
use crate::base::Slot;
use crate::ss7::transport::{Event, count};
use crate::ss7::{Msu, PointCode, Service};

/// Why a link's traffic is being held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Changeover {
    Failure,
    /// Level 2 keeps its messages, in case the outage is short.
    Outage,
}

impl Mtp3 {
    pub(super) fn link_aligned(&mut self, now: Instant, slot: Slot) {
        let Some(link) = self.links.get_mut(&slot) else { return };
        link.accepted = None;
        if link.changeover.take_if(|why| *why == Changeover::Outage).is_none() {
            self.finish_changeover(now, slot, None);
            return self.test(now, slot, Timer::FirstTest(slot));
        }
        self.timers.stop(Timer::Changeover(slot));
        self.link_sets.entry(link.adjacent).or_default().up.insert(slot);
        self.events.push_back(Event::Link { slot, up: true });
        self.test(now, slot, Timer::FirstTest(slot));
        self.reroute(now);
    }

    /// `accepted` is known after a failure, and not in a processor outage.
    pub(super) fn link_stopped(&mut self, now: Instant, slot: Slot, accepted: Option<u8>) {
        self.stop_testing(slot);
        if self.links.get(&slot).is_some_and(|link| link.changeover == Some(Changeover::Failure)) {
            self.finish_changeover(now, slot, None);
        }
        let Some(link) = self.links.get_mut(&slot) else { return };
        let (adjacent, code) = (link.adjacent, link.code);
        link.accepted = accepted;
        let was_up = self.link_sets.get_mut(&adjacent).is_some_and(|set| set.up.remove(&slot));
        if was_up {
            count(&mut self.counters.failures, 1);
            self.events.push_back(Event::Link { slot, up: false });
        } else if link.changeover.is_none() {
            // It carried no traffic, so it holds nothing worth keeping.
            link.level2.retrieve(None);
            return self.forget_if_isolated(adjacent);
        }
        link.changeover = Some(accepted.map_or(Changeover::Outage, |_| Changeover::Failure));
        if accepted.is_some() {
            self.forget_if_isolated(adjacent);
        }
        self.reroute(now);
        let mut wait = self.settings.timers.diversion;
        if let Some(other) = self.link_to(adjacent).filter(|_| accepted.is_some()) {
            let signal = LinkSignal::ChangeoverOrder(accepted);
            self.send_management(now, other, adjacent, Message::Link { code, signal });
            wait = self.settings.timers.changeover;
        }
        self.timers.start(Timer::Changeover(slot), now + wait);
    }

    /// `accepted` is the far end's last sequence number, if it has told it.
    pub(super) fn finish_changeover(&mut self, now: Instant, slot: Slot, accepted: Option<u8>) {
        let Some(link) = self.links.get_mut(&slot) else { return };
        let Some(why) = link.changeover.take() else { return };
        self.timers.stop(Timer::Changeover(slot));
        let (adjacent, retrieved) = (link.adjacent, link.level2.retrieve(accepted));
        count(&mut self.counters.lost, retrieved.in_doubt);
        if why == Changeover::Outage {
            self.forget_if_isolated(adjacent);
        }
        let variant = self.settings.variant;
        let messages =
            retrieved.messages.iter().filter_map(|octets| Msu::parse(variant, octets).ok());
        let (traffic, own): (Vec<_>, _) = messages.partition(|msu| msu.service == Service::ISUP);
        // Another link's changeover may have been under way over this one.
        for msu in own {
            if let Ok(Some(message)) = Message::parse(variant, &msu)
                && message.is_changeover()
                && let Some(other) = self.link_to(msu.dpc)
            {
                self.send_on(now, other, &msu, true);
            }
        }
        self.take_back(slot, traffic);
        self.reroute(now);
    }

    /// A message that came over `via` about the sender's link `code`.
    pub(super) fn handle_link_signal(
        &mut self,
        now: Instant,
        via: Slot,
        sender: PointCode,
        code: u8,
        signal: LinkSignal,
    ) {
        use LinkSignal::*;
        let mut links = self.links.iter_mut();
        let Some((&slot, link)) =
            links.find(|(_, link)| (link.adjacent, link.code) == (sender, code))
        else {
            return count(&mut self.counters.misaddressed, 1);
        };
        let answer = |signal| Message::Link { code, signal };
        match signal {
            // A link that carries an order about itself has not failed.
            ChangeoverOrder(_) if slot == via => count(&mut self.counters.misaddressed, 1),
            ChangeoverOrder(theirs) => {
                if link.level2.is_aligned() {
                    self.drive(now, slot, |link| link.fail(now, Failure::FarEnd));
                }
                let ours = self.links.get(&slot).and_then(|link| link.accepted);
                self.send_management(now, via, sender, answer(ChangeoverAck(ours)));
                self.finish_changeover(now, slot, theirs);
            }
            ChangeoverAck(theirs) if link.changeover == Some(Changeover::Failure) => {
                self.finish_changeover(now, slot, theirs);
            }
            ChangebackDeclaration(serial) => {
                // Any route will do, but libss7 in ANSI hears only the link concerned.
                let via = if link.level2.state() == LinkState::InService { slot } else { via };
                self.send_management(now, via, sender, answer(ChangebackAck(serial)))
            }
            ChangebackAck(serial) => self.handle_changeback_ack(now, slot, serial),
            Inhibit => self.send_management(now, via, sender, answer(InhibitDenied)),
            ChangeoverAck(_) | InhibitDenied => {}
        }
    }
}
