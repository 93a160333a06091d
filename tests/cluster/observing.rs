//! What operators see: the status, traces and metrics.

use std::io::Write;
use std::sync::Arc;

use tracing::{Instrument, Level, info, info_span};
use workhive::Actor;
use workhive::cluster::{Cluster, ClusterBuilder, Entity};
use workhive::scheduler::Scheduler;
use workhive::testing::TestCluster;

use crate::common::assert_says;
use crate::harness::{Transport::Memory, *};

#[test]
fn the_status_has_processes_shards_entities_and_moves() {
    paused(async {
        let mut world = World::new(Memory, 1).await;
        world.add_node().await;
        world.settle().await;
        for key in 0..10 {
            world.tally(&key.to_string()).add(1).await.unwrap();
        }
        tokio::time::sleep(world.lease).await;
        let status = world.scheduler().cluster_status().await.unwrap().unwrap();
        let kind = &status.kinds[0];
        assert_eq!(
            (status.shards, &*kind.kind, kind.hosts, kind.unowned_shards, kind.entities),
            (16, "tally", 2, 0, 10)
        );
        assert_eq!(
            status.members.iter().filter(|member| member.shards.get("tally") == Some(&8)).count(),
            2
        );
        assert_says(&status.members[0].process, &format!(":{}", std::process::id()));
        assert!(
            status.moves.len() == 8
                && status.moves.iter().all(|it| it.from.is_some() && it.to.is_some())
        );

        [1, 2].into_iter().for_each(|node| world.kill(&world.node(node)));
        world.settle().await;
        let status = world.scheduler().cluster_status().await.unwrap().unwrap();
        assert_eq!(
            (status.members.len(), status.kinds[0].hosts, status.kinds[0].unowned_shards),
            (1, 0, 16)
        );
    });
}

#[derive(Actor)]
#[actor(entity = "logger")]
struct Logger;

#[workhive::jobs(remote)]
impl Logger {
    pub async fn log(&self, then: Vec<String>) {
        info!("job of {}", self.key());
        if let Some((next, rest)) = then.split_first() {
            self.cluster().entity::<Self>(next).log(rest.to_vec()).await.unwrap();
        }
    }

    #[tracing_attributes::instrument(skip_all)]
    pub fn bounce(&self, left: u32) {
        match left.checked_sub(1) {
            Some(left) => self
                .cluster()
                .entity::<Self>((left % 2).to_string())
                .bounce(left)
                .try_tell()
                .unwrap(),
            None => info!("the last bounce"),
        }
    }
}

struct Lines(Journal);

impl Write for &Lines {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.write(String::from_utf8_lossy(bytes).into_owned());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Runs `test` with a cluster of two hosts, and gives it what is logged.
fn logged(settings: ClusterBuilder, test: impl AsyncFnOnce(TestCluster, Journal)) {
    let log = Journal::default();
    let subscriber = tracing_subscriber::fmt()
        .with_ansi(false)
        .with_max_level(Level::DEBUG)
        .with_writer(Arc::new(Lines(log.clone())));
    let _default = tracing::subscriber::set_default(subscriber.finish());
    paused(async {
        let scheduler = Scheduler::in_memory().await.unwrap();
        test(
            TestCluster::start_with(&scheduler, settings, 2, |node| node.register(|_| Logger))
                .await,
            log,
        )
        .await;
    });
}

#[test]
fn a_trace_continues_across_nodes() {
    logged(Cluster::builder(), async |mut test, log| {
        let path = Vec::from_iter((1..8).map(|n| n.to_string()));
        let call = test.add_caller().await.entity::<Logger>("0").log(path);
        call.into_future().instrument(info_span!("request")).await.unwrap();

        let sent = &log.with("calling an entity")[..];
        assert!(sent.len() == 1 && sent[0].contains("request"), "{sent:?}");
        let trace = sent[0].rsplit("trace=").next().unwrap().trim();
        let jobs = log.with("job of");
        assert!(jobs.len() == 8 && jobs.iter().all(|line| line.contains(trace)), "{jobs:?}");
        assert_says(&jobs[0], r#"entity{kind="logger" key="0" method="log""#);
    });
}

#[test]
fn a_call_within_one_node_runs_in_its_caller_s_span() {
    logged(Cluster::builder(), async |test, log| {
        let call = test.owner_of::<Logger>("0").entity::<Logger>("0").log(Vec::new());
        call.into_future().instrument(info_span!("request")).await.unwrap();
        assert_says(&log.with("job of")[0], " request: ");
    });
}

#[test]
fn a_tracing_system_can_carry_its_own_context() {
    let extracted = Journal::default();
    let noted = extracted.clone();
    let settings = Cluster::builder().trace_context(
        |span| Some(format!("parent {}", span.metadata()?.name())),
        move |span, text| noted.write(format!("{text} of {}", span.metadata().unwrap().name())),
    );
    logged(settings, async |mut test, _| {
        let call = test.add_caller().await.entity::<Logger>("0").log(Vec::new());
        call.into_future().instrument(info_span!("request")).await.unwrap();
        assert_eq!(extracted.with(""), ["parent request of entity"]);
    });
}

#[test]
fn entities_that_keep_telling_each_other_do_not_nest_their_spans_without_end() {
    logged(Cluster::builder().shards(1), async |test, log| {
        test.node(0).entity::<Logger>("0").bounce(3_000).try_tell().unwrap();
        log.until("the last bounce").await;
        assert!(log.with("the last bounce")[0].matches("bounce:").count() < 100);
    });
}

#[test]
fn a_call_that_waits_for_a_kind_which_nobody_hosts_is_logged_once() {
    logged(Cluster::builder(), async |test, log| {
        test.node(0).entity::<Tally>("alice").add(1).await.unwrap_err();
        let warnings = log.with("no process hosts");
        assert!(warnings.len() == 1 && warnings[0].contains("tally"), "{warnings:?}");
    });
}

#[test]
fn the_others_log_a_process_that_joins_or_is_lost() {
    logged(Cluster::builder(), async |test, log| {
        test.kill(&test.node(1));
        test.settle().await;
        for line in ["has joined the cluster", "has lost its lease", "has gone from the cluster"] {
            assert_eq!(log.with(line).len(), 1, "{line}");
        }
    });
}

#[cfg(feature = "metrics")]
#[test]
fn metrics_count_entities_shards_moves_and_lost_leases() {
    let sums = crate::common::sums::Sums::default();
    let _default = metrics::set_default_local_recorder(&sums);
    paused(async {
        let mut world = World::new(Memory, 1).await;
        world.tally("alice").add(1).await.unwrap();
        world.add_node().await;
        world.settle().await;
        world.tally("alice").add(1).await.unwrap();
        assert_eq!(sums.of("workhive_entities kind=tally"), 1.0);
        assert_eq!(sums.of("workhive_entity_starts_total kind=tally"), 1.0);
        assert_eq!(sums.of("workhive_shards kind=tally"), 16.0);
        assert_eq!(sums.of("workhive_shard_moves_total kind=tally"), 8.0);

        [1, 2].into_iter().for_each(|node| world.cut_off(&world.node(node)));
        world.settle().await;
        assert_eq!(sums.of("workhive_cluster_lost_leases_total"), 2.0);
        assert_eq!(
            (sums.of("workhive_entities kind=tally"), sums.of("workhive_shards kind=tally")),
            (0.0, 0.0)
        );
    });
}
