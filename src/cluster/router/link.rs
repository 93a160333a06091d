//! A reliable, ordered stream of bytes to one member and back, over packets that may be lost.
//!
//! It works as TCP does. Bytes are numbered, each segment acknowledges the opposite stream, and what
//! goes unacknowledged is sent again. The receiver takes each byte once, so a resent call never runs
//! twice, and a restart of NATS fails no call.
//!
//! Each segment also carries its sender's clock. That lets a deadline be given by the receiver's
//! clock, so it holds however long the call is under way, and no two clocks need to agree.

#[cfg(test)]
mod tests;

use bytes::Bytes;

use crate::cluster::model::ids::MemberId;
use crate::cluster::model::lease::Micros;
use crate::cluster::model::wire::Segment;

/// How many bytes may be unacknowledged. It is far below what makes NATS drop a slow reader.
const WINDOW: u64 = 2 << 20;
/// How long an acknowledgement waits for a segment that goes out anyway.
const ACK_DELAY: Micros = 20_000;
const FIRST_RESEND: Micros = 200_000;
/// A member that has just joined may not be known to the other side yet, so pings begin sooner.
const FIRST_PING_RESEND: Micros = 5_000;
const LONGEST_RESEND: Micros = 500_000;
/// How long a reading of the other side's clock is good for.
const CLOCK_LIFE: Micros = 2_000_000;
/// Two clocks drift apart by at most one part in this many.
const DRIFT: u64 = 2_000;

pub(super) struct Link {
    me: MemberId,
    peer: MemberId,
    /// The outgoing stream from the offset `base` on.
    outgoing: Vec<u8>,
    base: u64,
    acked: u64,
    sent: u64,
    /// When to send again what is unanswered, and how long that wait is.
    resend: Option<(Micros, Micros)>,
    /// A wait has passed in vain, so only one segment is sent until the other side answers.
    is_probing: bool,
    /// The bytes that have arrived and have not been taken.
    pub(super) incoming: Vec<u8>,
    received: u64,
    /// How much of `received` the other side has been told of.
    reported: u64,
    /// When a segment must go out, even if it is empty.
    send_by: Option<Micros>,
    is_pinging: bool,
    /// The least that the other side's clock is ahead of ours, and when it was last heard.
    clock: Option<(i64, Micros)>,
}

impl Link {
    pub(super) fn new(me: MemberId, peer: MemberId) -> Self {
        Self {
            me,
            peer,
            outgoing: Vec::new(),
            base: 0,
            acked: 0,
            sent: 0,
            resend: None,
            is_probing: false,
            incoming: Vec::new(),
            received: 0,
            reported: 0,
            send_by: None,
            is_pinging: false,
            clock: None,
        }
    }

    /// The outgoing stream, to append to.
    pub(super) fn stream(&mut self) -> &mut Vec<u8> {
        &mut self.outgoing
    }

    fn end(&self) -> u64 {
        self.base + self.outgoing.len() as u64
    }

    pub(super) fn is_flushed(&self) -> bool {
        self.acked == self.end()
    }

    pub(super) fn was_heard(&self) -> bool {
        self.clock.is_some()
    }

    /// A reading of the other side's clock that comes no later than `deadline` does here. `None` if
    /// that side has not been heard from lately.
    pub(super) fn peer_time(&self, deadline: Micros, now: Micros) -> Option<Micros> {
        let (ahead, heard_at) = self.clock.filter(|(_, at)| now < at + CLOCK_LIFE)?;
        Some(
            deadline
                .saturating_add_signed(ahead)
                .saturating_sub(deadline.saturating_sub(heard_at) / DRIFT),
        )
    }

    /// Asks for a segment, until one comes.
    pub(super) fn ping(&mut self, now: Micros) {
        if !std::mem::replace(&mut self.is_pinging, true) {
            self.send_by = Some(now);
            self.resend.get_or_insert((now + FIRST_PING_RESEND, FIRST_PING_RESEND));
        }
    }

    /// When `next_segment` will have something, without any further input.
    pub(super) fn wake_at(&self) -> Option<Micros> {
        self.send_by.into_iter().chain(self.resend.map(|(at, _)| at)).min()
    }

    pub(super) fn has_segment(&self, now: Micros) -> bool {
        self.sendable() > 0 || self.wake_at().is_some_and(|at| at <= now)
    }

    fn sendable(&self) -> u64 {
        if self.is_probing && self.sent > self.acked {
            return 0;
        }
        self.end().min(self.acked + WINDOW).saturating_sub(self.sent)
    }

    /// The next segment to send, with at most `max_bytes` of the stream.
    pub(super) fn next_segment(&mut self, now: Micros, max_bytes: usize) -> Option<Segment> {
        if let Some((_, wait)) = self.resend.filter(|(at, _)| *at <= now) {
            let wait = (wait * 2).min(LONGEST_RESEND);
            (self.resend, self.send_by) = (Some((now + wait, wait)), Some(now));
            (self.sent, self.is_probing) = (self.acked, true);
        }
        if !self.has_segment(now) {
            return None;
        }
        let (offset, length) = (self.sent, (self.sendable() as usize).min(max_bytes));
        let bytes =
            Bytes::copy_from_slice(&self.outgoing[(offset - self.base) as usize..][..length]);
        self.sent += length as u64;
        if length > 0 {
            self.resend.get_or_insert((now + FIRST_RESEND, FIRST_RESEND));
        }
        (self.reported, self.send_by) = (self.received, None);
        let ping = self.is_pinging || self.is_probing;
        Some(Segment {
            from: self.me,
            to: self.peer,
            clock: now,
            ack: self.received,
            offset,
            bytes,
            ping,
        })
    }

    pub(super) fn receive(&mut self, segment: &Segment, now: Micros) {
        // The segment took some time to come, so the other clock is at least this far ahead.
        let seen = (segment.clock as i64).saturating_sub(now as i64);
        let aged = |(ahead, at): (i64, Micros)| {
            ahead.saturating_sub(now.saturating_sub(at).div_ceil(DRIFT) as i64)
        };
        self.clock = Some((self.clock.map_or(seen, aged).max(seen), now));
        self.is_pinging = false;
        self.take_ack(segment.ack, now);

        let known = self.received.checked_sub(segment.offset);
        if let Some(new) = known.and_then(|known| segment.bytes.get(known as usize..)) {
            self.incoming.extend_from_slice(new);
            self.received += new.len() as u64;
        }
        if segment.ping || self.received - self.reported >= WINDOW / 4 {
            self.send_by = Some(now);
        } else if !segment.bytes.is_empty() {
            self.send_by.get_or_insert(now + ACK_DELAY);
        }
    }

    fn take_ack(&mut self, ack: u64, now: Micros) {
        let has_advanced = self.acked < ack && ack <= self.end();
        if has_advanced {
            (self.acked, self.sent) = (ack, self.sent.max(ack));
            self.resend = Some((now + FIRST_RESEND, FIRST_RESEND));
            // Moving the rest costs no more than the bytes that are dropped did.
            let done = (self.acked - self.base) as usize;
            if done >= self.outgoing.len() / 2 {
                self.outgoing.drain(..done);
                self.outgoing.shrink_to(self.outgoing.len().max(WINDOW as usize / 16) * 2);
                self.base = self.acked;
            }
        }
        if self.sent == self.acked {
            self.resend = None;
        }
        self.is_probing &= !has_advanced && self.sent > self.acked;
    }
}
