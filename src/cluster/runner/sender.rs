//! The task that sends packets. Whatever has been queued for a member since its last turn goes out
//! as one packet, which is how calls and answers are batched.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tokio::task::yield_now;
use tokio::time::sleep_until;

use super::node::Node;
use crate::cluster::model::lease::FAR;
use crate::cluster::model::wire::PACKET_OVERHEAD;

/// A larger packet would save nothing, and would delay the other packets behind it.
const MAX_PACKET: usize = 128 << 10;

pub(super) async fn run(node: Arc<Node>) {
    let (router, mut packets) = (&node.router, Vec::new());
    // The timer is never put off, only brought forward, so that a busy link seldom touches it.
    let (mut timer, mut timer_at) = (pin!(sleep_until(node.clock.instant(FAR))), FAR);
    loop {
        let limit = node.outbox.as_ref().map_or(0, |outbox| outbox.max_packet());
        let max_bytes = limit.min(MAX_PACKET).saturating_sub(PACKET_OVERHEAD).max(1);
        let wake_at = router.take_packets(max_bytes, &mut packets).unwrap_or(FAR);
        for (to, packet) in packets.drain(..) {
            if let Some(outbox) = node.outbox.as_ref().filter(|_| !node.is_cut_off.load(Relaxed)) {
                outbox.send(to, packet).await;
            }
        }
        if wake_at < timer_at {
            timer_at = wake_at;
            timer.as_mut().reset(node.clock.instant(wake_at));
        }
        tokio::select! {
            biased;
            () = router.on_output.notified() => {}
            () = &mut timer, if timer_at < FAR => timer_at = FAR,
        }
        if router.expects_more_output() {
            yield_now().await;
        }
    }
}
