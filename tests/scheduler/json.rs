//! What a status page gets from serde and `Display`.

use crate::support::*;

#[test]
fn work_serialises_with_a_field_for_each_method() {
    paused(async {
        let timeline = Timeline::new(async |cx| {
            cx.set_progress(&[1, 2][..]).await?;
            Err(WorkError::retry("not yet").with_data(&503))
        })
        .await;
        let child = echo(1).constraints(Constraints::new().condition("gpu"));
        let chain = Chain::begin_with(task("a").tag("t").priority(3)).then(child);
        let chain = timeline.schedule(chain.unique("name", Existing::Keep)).await;
        timeline.run_until_idle().await;

        let infos = everything(timeline.scheduler()).await;
        let expected = json!({
            "id": chain.ids()[0], "kind": "task", "state": "backoff", "name": "name", "tags": ["t"],
            "waits_for": [{ "reason": "delay", "until": "2027-01-01T00:00:30Z" }],
            "attempt": 1, "priority": 3,
            "is_expedited": false, "is_ephemeral": false, "is_periodic": false,
            "scheduled_at": "2027-01-01T00:00:00Z", "next_run": "2027-01-01T00:00:30Z",
            "finished_at": null, "progress": [1, 2], "output": null,
            "failure": { "message": "not yet", "data": 503, "inherited_from": null },
        });
        assert_eq!(json!(infos[0]), expected);
        let expected = json!([
            { "reason": "parent", "id": chain.ids()[0] },
            { "reason": "constraint", "constraint": "condition:gpu" },
            { "reason": "no_worker" },
        ]);
        assert_eq!(json!(infos[1].waits_for()), expected);
        assert_eq!(infos[0].waits_for()[0].to_string(), "its time, 2027-01-01T00:00:30Z");
    });
}

#[test]
fn a_state_prints_and_parses_in_lower_case() {
    assert_eq!(format!("{BackingOff:8}|{Succeeded}"), "backoff |succeeded");
    assert_eq!(serde_json::from_value::<WorkState>(json!("failed")).unwrap(), Failed);
}
