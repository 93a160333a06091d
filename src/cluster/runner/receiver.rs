//! The task that reads packets and owns the host. It never waits for a mailbox, the store or the
//! transport, so the transport never has to hold packets back for it.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use futures_core::future::BoxFuture;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::watch;
use tokio::time::sleep_until;

use super::node::{Node, Phase};
use crate::cluster::host::{Event, Host, Surroundings};
use crate::cluster::metrics;
use crate::cluster::model::lease::{FAR, Micros};
use crate::cluster::model::view::View;
use crate::cluster::model::wire::Packet;
use crate::cluster::router::LocalCall;
use crate::cluster::transport::{Destination, Inbox};
use crate::worker::{AnyWorker, CurrentWorker};

/// How many packets, local calls or events are taken at a time.
const BATCH: usize = 256;

struct Receiver {
    node: Arc<Node>,
    inbox: Option<Box<dyn Inbox>>,
    local: UnboundedReceiver<LocalCall>,
    events: (UnboundedSender<Event>, UnboundedReceiver<Event>),
    views: watch::Receiver<Option<Arc<View>>>,
    phases: watch::Receiver<Phase>,
    /// When running jobs are to be aborted.
    grace_ends: Micros,
    /// Set while the hive shuts down, and then takes jobs only from workers.
    as_worker: Option<CurrentWorker>,
    host: Option<Host>,
    calls: Vec<LocalCall>,
    pending_events: Vec<Event>,
}

/// `worker` is the cluster's own, in whose name jobs are sent while the hive shuts down.
pub(super) async fn run(
    node: Arc<Node>,
    inbox: Option<Box<dyn Inbox>>,
    local: UnboundedReceiver<LocalCall>,
    worker: AnyWorker,
) {
    let mut changed = next_change(node.view.subscribe(), node.phase.subscribe());
    let (mut timer, mut timer_at) = (pin!(sleep_until(node.clock.instant(FAR))), FAR);
    let mut receiver = Receiver {
        inbox,
        local,
        events: unbounded_channel(),
        views: node.view.subscribe(),
        phases: node.phase.subscribe(),
        grace_ends: FAR,
        as_worker: None,
        host: None,
        calls: Vec::new(),
        pending_events: Vec::new(),
        node: node.clone(),
    };
    receiver.views.mark_changed();
    loop {
        let mut as_worker = receiver.as_worker.take();
        let wake_at = match &mut as_worker {
            Some(worker) => worker.enter(|| receiver.apply(None)),
            None => receiver.apply(Some(&worker)),
        };
        receiver.as_worker = receiver.as_worker.take().or(as_worker);
        if wake_at < timer_at {
            timer_at = wake_at;
            timer.as_mut().reset(node.clock.instant(wake_at));
        }
        poll_fn(|cx| {
            let mut has_work = receiver.poll_input(cx);
            if let Poll::Ready((views, phases)) = changed.as_mut().poll(cx) {
                (changed, has_work) = (next_change(views, phases), true);
            }
            if timer_at < FAR && timer.as_mut().poll(cx).is_ready() {
                (timer_at, has_work) = (FAR, true);
            }
            if has_work { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }
}

/// Resolves when either has changed, and gives both back.
fn next_change<A: Send + Sync + 'static, B: Send + Sync + 'static>(
    mut first: watch::Receiver<A>,
    mut second: watch::Receiver<B>,
) -> BoxFuture<'static, (watch::Receiver<A>, watch::Receiver<B>)> {
    Box::pin(async move {
        tokio::select! {
            biased;
            _ = first.changed() => {}
            _ = second.changed() => {}
        }
        (first, second)
    })
}

impl Receiver {
    /// Collects what has come for the host, and gives whether `apply` should run.
    fn poll_input(&mut self, cx: &mut Context<'_>) -> bool {
        let mut has_packets = false;
        for _ in 0..BATCH {
            let Some(Poll::Ready(bytes)) = self.inbox.as_mut().map(|it| it.poll_packet(cx)) else {
                break;
            };
            has_packets = true;
            if !self.node.is_cut_off.load(Relaxed) {
                self.read_packet(&bytes);
            }
        }
        let has_calls = self.local.poll_recv_many(cx, &mut self.calls, BATCH).is_ready();
        let has_events =
            self.events.1.poll_recv_many(cx, &mut self.pending_events, BATCH).is_ready();
        has_packets || has_calls || has_events
    }

    fn read_packet(&mut self, bytes: &[u8]) {
        let node = &self.node;
        match Packet::decode(bytes) {
            Some(Packet::Segment(segment)) => node.router.receive(&segment, &mut self.calls),
            Some(Packet::Changed(from)) if from != node.address => {
                node.router.on_stale_view.notify_one()
            }
            Some(Packet::Probe(from)) if from == node.address => node.on_echo.notify_waiters(),
            Some(Packet::Probe(from)) if node.view.borrow().is_some() => {
                node.send_control(Destination::One(from), Packet::ProbeAnswer(node.address));
            }
            Some(Packet::ProbeAnswer(_)) => node.on_probe_answer.notify_waiters(),
            Some(Packet::Stored(_)) => node.router.on_stored_call.notify_one(),
            Some(_) => {}
            None => metrics::count("workhive_cluster_unreadable_messages_total"),
        }
    }

    /// Gives the host all that has been collected, and gives when it next has something to do.
    fn apply(&mut self, worker: Option<&AnyWorker>) -> Micros {
        let now = self.node.clock.now();
        self.host.iter_mut().for_each(|host| host.set_time(now));
        if self.views.has_changed().unwrap_or(false) {
            self.apply_view(now);
            self.phases.mark_changed();
        }
        if self.phases.has_changed().unwrap_or(false)
            && let Phase::Leaving { grace_ends, with_hive } = *self.phases.borrow_and_update()
        {
            self.grace_ends = grace_ends;
            if with_hive {
                self.as_worker = worker.map(|worker| CurrentWorker::of(worker.core()));
                self.host.iter_mut().for_each(Host::leave_at_once);
            }
        }
        let (calls, events) = (self.calls.drain(..), self.pending_events.drain(..));
        let Some(host) = &mut self.host else { return FAR };
        events.for_each(|event| host.handle(event));
        for LocalCall { from, to, call } in calls {
            if to == host.member() {
                host.accept(from, call);
            }
        }
        if self.grace_ends <= now {
            self.grace_ends = FAR;
            host.stop_now();
        }
        let wake_at = host.keep_up();
        if !host.ended.is_empty() {
            self.node.ended.lock().append(&mut host.ended);
            self.node.router.on_stale_view.notify_one();
        }
        wake_at.min(self.grace_ends)
    }

    fn apply_view(&mut self, now: Micros) {
        let (node, view) = (&self.node, self.views.borrow_and_update().clone());
        self.host.take_if(|host| view.as_ref().is_none_or(|view| view.me() != host.member()));
        let Some(view) = view else { return };
        let host = self.host.get_or_insert_with(|| {
            let around = Surroundings {
                router: node.router.clone(),
                store: node.store.clone(),
                settings: node.settings.clone(),
                shards: node.shards as usize,
                events: self.events.0.clone(),
                node: node.clone(),
            };
            Host::new(around, view.clone())
        });
        host.set_time(now);
        let kinds = node.kinds.lock().clone();
        host.set_view(view, &kinds);
    }
}
