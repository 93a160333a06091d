-- Format 1. A released migration never changes; add the next one instead.
-- It runs with the store's schema as the search path, which the functions keep.

CREATE TABLE workhive_work (
    -- A claim and an outcome each add an entry for the same id, for which this leaves room.
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY WITH (fillfactor = 30),
    run_at       bigint   NOT NULL,
    created_at   bigint   NOT NULL,
    parents_left bigint   NOT NULL,
    attempt      bigint   NOT NULL DEFAULT 0,
    token        bigint   NOT NULL DEFAULT 0,
    -- 0 pending, 1 backoff, 2 blocked, 3 running, 4 succeeded, 5 failed, 6 cancelled
    state        smallint NOT NULL,
    rank         smallint NOT NULL,
    is_tail      boolean  NOT NULL,
    has_parents  boolean  NOT NULL,
    has_children boolean  NOT NULL,
    node         bigint,
    owner        bigint,
    started_at   bigint,
    finished_at  bigint,
    kind         text COLLATE "C" NOT NULL,
    needs        text COLLATE "C" NOT NULL,
    name         text COLLATE "C",
    tags         text,
    spec         text,
    output       text,
    failure      text,
    progress     text,
    checkpoint   text,
    payload      text     NOT NULL
) WITH (
    -- Room for a row's next version in its own page, where the log needs only what has changed.
    fillfactor = 50,
    -- Every claim and outcome leaves a dead row, however few of the table's rows that is.
    autovacuum_vacuum_scale_factor = 0.01,
    autovacuum_vacuum_threshold = 10000,
    autovacuum_vacuum_cost_limit = 1000
);

CREATE INDEX workhive_queued   ON workhive_work (kind, needs, rank, run_at, id) WHERE state < 2;
-- A number compares faster than text. Its entries die young, and merging them took a fifth of each claim.
CREATE INDEX workhive_running  ON workhive_work (hashtext(kind)) WITH (deduplicate_items = off) WHERE state = 3;
CREATE INDEX workhive_finished ON workhive_work (finished_at) WHERE finished_at IS NOT NULL;
CREATE INDEX workhive_named    ON workhive_work (name, state) WHERE name IS NOT NULL;
CREATE INDEX workhive_tails    ON workhive_work (name)        WHERE is_tail;
CREATE INDEX workhive_owned    ON workhive_work (name, owner) WHERE owner IS NOT NULL AND state < 4;
CREATE INDEX workhive_tagged   ON workhive_work USING gin ((tags::jsonb) jsonb_path_ops) WHERE tags IS NOT NULL;

CREATE TABLE workhive_edges (
    parent bigint NOT NULL,
    child  bigint NOT NULL,
    PRIMARY KEY (parent, child)
);

CREATE INDEX workhive_parents ON workhive_edges (child);

CREATE TABLE workhive_nodes (
    id          bigint PRIMARY KEY,
    lease_until bigint NOT NULL,
    offer       text   NOT NULL
);

CREATE TABLE workhive_windows (
    key   text PRIMARY KEY,
    spent text NOT NULL
);

-- Microseconds since the Unix epoch.
CREATE FUNCTION workhive_now() RETURNS bigint LANGUAGE sql AS
$$ SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint $$;

-- The three busiest statements are functions, so that their plans are fixed. A queue goes from empty
-- to a million rows faster than its statistics do, and a plan made for the one is ruinous for the other.

-- The first work of each lane. Lanes are found from their newest end, and read from their floor on,
-- since the oldest end of a busy one is dead rows.
CREATE FUNCTION workhive_lanes(kinds text[], floor_lanes text[], floor_times bigint[], floor_ids bigint[])
RETURNS TABLE (kind text, needs text, rank smallint, run_at bigint, id bigint)
LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
DECLARE
    at integer;
BEGIN
    FOREACH kind IN ARRAY kinds LOOP
        SELECT w.needs, w.rank INTO needs, rank FROM workhive_work w
        WHERE w.state < 2 AND w.kind = workhive_lanes.kind
        ORDER BY w.needs DESC, w.rank DESC LIMIT 1;

        WHILE FOUND LOOP
            at := array_position(floor_lanes, rank || ' ' || kind || ' ' || needs);
            run_at := coalesce(floor_times[at], -1);
            id := coalesce(floor_ids[at], -1);

            SELECT w.run_at, w.id INTO run_at, id FROM workhive_work w
            WHERE w.state < 2 AND w.kind = workhive_lanes.kind
              AND w.needs = workhive_lanes.needs AND w.rank = workhive_lanes.rank
              AND (w.run_at, w.id) > (workhive_lanes.run_at, workhive_lanes.id)
            ORDER BY w.run_at, w.id LIMIT 1;
            RETURN NEXT;

            SELECT w.needs, w.rank INTO needs, rank FROM workhive_work w
            WHERE w.state < 2 AND w.kind = workhive_lanes.kind
              AND (w.needs, w.rank) < (workhive_lanes.needs, workhive_lanes.rank)
            ORDER BY w.needs DESC, w.rank DESC LIMIT 1;
        END LOOP;
    END LOOP;
END $$;

CREATE FUNCTION workhive_take(
    of_kind text, of_needs text, of_rank smallint, floor_time bigint, floor_id bigint,
    most bigint, for_node bigint, new_token bigint, now bigint)
RETURNS TABLE (run_at bigint, id bigint, attempt bigint, has_parents boolean,
               spec text, checkpoint text, payload text)
LANGUAGE plpgsql
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
BEGIN
    RETURN QUERY
    UPDATE workhive_work w
    SET state = 3, token = new_token, attempt = w.attempt + 1, node = for_node, started_at = now
    WHERE w.ctid = ANY (ARRAY(
        SELECT q.ctid FROM workhive_work q
        WHERE q.state < 2 AND q.kind = of_kind AND q.needs = of_needs AND q.rank = of_rank
          AND (q.run_at, q.id) > (floor_time, floor_id) AND q.run_at <= now
        ORDER BY q.run_at, q.id LIMIT most
        FOR NO KEY UPDATE SKIP LOCKED))
    RETURNING w.run_at, w.id, w.attempt, w.has_parents, w.spec, w.checkpoint, w.payload;
END $$;

CREATE FUNCTION workhive_succeed(ids bigint[], tokens bigint[], outputs text[], now bigint)
RETURNS bigint[]
LANGUAGE plpgsql
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_hashjoin = off SET enable_mergejoin = off
AS $$
DECLARE
    done bigint[];
BEGIN
    WITH updated AS (
        UPDATE workhive_work w
        SET state = 4, token = w.token + 1, node = NULL, finished_at = now,
            output = a.output, failure = NULL, checkpoint = NULL
        FROM unnest(ids, tokens, outputs) AS a (id, token, output)
        WHERE w.id = a.id AND w.token = a.token AND NOT w.has_children
        RETURNING w.id)
    SELECT coalesce(array_agg(updated.id), '{}') INTO done FROM updated;
    RETURN done;
END $$;
