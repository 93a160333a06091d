-- Format 2. Processes of format 1 that are running go on: it drops one index, and otherwise only adds.
-- It runs with the store's schema as the search path, which the functions keep.

-- A row for each migration that has begun, with the oldest format that can use the store since.
CREATE TABLE workhive_formats (
    version        bigint PRIMARY KEY,
    usable_from    bigint NOT NULL,
    -- Until then, one process is about to build an index, and no other begins to.
    reserved_until bigint
);

INSERT INTO workhive_formats VALUES (2, 1);

-- Pages and counts by state and kind. These are functions so that no statistics change their plans.
-- With `state = ANY (ARRAY[..])` in place of `=`, the order by state remains to be met, which only
-- `workhive_by_state` does without a sort. The planner would otherwise filter the primary key.

-- Each state but running with each of `kinds` or, if there are none, with each kind that has work in
-- that state. Kinds are found from their newest end, since the oldest end of a busy one is dead rows.
CREATE FUNCTION workhive_groups(states smallint[], kinds text[])
RETURNS TABLE (state smallint, kind text)
LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
BEGIN
    FOREACH state IN ARRAY array_remove(states, 3::smallint) LOOP
        FOREACH kind IN ARRAY kinds LOOP
            RETURN NEXT;
        END LOOP;
        CONTINUE WHEN cardinality(kinds) > 0;

        SELECT w.kind INTO kind FROM workhive_work w
        WHERE w.state <> 3 AND w.state = workhive_groups.state
        ORDER BY w.kind DESC LIMIT 1;

        WHILE FOUND LOOP
            RETURN NEXT;
            SELECT w.kind INTO kind FROM workhive_work w
            WHERE w.state <> 3 AND w.state = workhive_groups.state AND w.kind < workhive_groups.kind
            ORDER BY w.kind DESC LIMIT 1;
        END LOOP;
    END LOOP;
END $$;

-- The first `most` ids, between `above` and `below`, of the work in `states` and of `kinds`, or of
-- any kind if there are none.
CREATE FUNCTION workhive_page(
    states smallint[], kinds text[], above bigint, below bigint, newest_first boolean, most bigint)
RETURNS SETOF bigint
LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
DECLARE
    ids bigint[] := '{}';
    sign integer := CASE WHEN newest_first THEN -1 ELSE 1 END;
    g record;
BEGIN
    IF cardinality(states) = 7 AND cardinality(kinds) = 0 THEN
        IF newest_first THEN
            RETURN QUERY SELECT id FROM workhive_work WHERE id > above AND id < below ORDER BY id DESC LIMIT most;
        ELSE
            RETURN QUERY SELECT id FROM workhive_work WHERE id > above AND id < below ORDER BY id LIMIT most;
        END IF;
        RETURN;
    END IF;

    IF 3 = ANY (states) THEN
        ids := ARRAY(
            SELECT id FROM workhive_work
            WHERE state = 3 AND (cardinality(kinds) = 0 OR kind = ANY (kinds))
              AND id + 0 > above AND id + 0 < below);
    END IF;

    FOR g IN SELECT * FROM workhive_groups(states, kinds) LOOP
        -- Once the page is full, only an id before its last can change it.
        IF cardinality(ids) >= most THEN
            ids := ARRAY(SELECT id FROM unnest(ids) id ORDER BY sign * id LIMIT most);
            IF newest_first THEN above := ids[most]; ELSE below := ids[most]; END IF;
        END IF;
        IF newest_first THEN
            ids := ids || ARRAY(
                SELECT id FROM workhive_work
                WHERE state <> 3 AND state = ANY (ARRAY[g.state]) AND kind = g.kind AND id > above AND id < below
                ORDER BY state DESC, id DESC LIMIT most);
        ELSE
            ids := ids || ARRAY(
                SELECT id FROM workhive_work
                WHERE state <> 3 AND state = ANY (ARRAY[g.state]) AND kind = g.kind AND id > above AND id < below
                ORDER BY state, id LIMIT most);
        END IF;
    END LOOP;
    RETURN QUERY SELECT id FROM unnest(ids) id ORDER BY sign * id LIMIT most;
END $$;

-- How much of the same work there is, in a row for running work and one for each other state and kind.
CREATE FUNCTION workhive_count(states smallint[], kinds text[], above bigint, below bigint)
RETURNS TABLE (in_state smallint, total bigint)
LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off SET enable_hashagg = off
SET max_parallel_workers_per_gather = 0
AS $$
DECLARE
    g record;
BEGIN
    IF 3 = ANY (states) THEN
        RETURN QUERY
        SELECT 3::smallint, count(*) FROM workhive_work
        WHERE state = 3 AND (cardinality(kinds) = 0 OR kind = ANY (kinds))
          AND id + 0 > above AND id + 0 < below
        HAVING count(*) > 0;
    END IF;

    FOR g IN SELECT * FROM workhive_groups(states, kinds) LOOP
        RETURN QUERY
        SELECT state, count(*) FROM workhive_work
        WHERE state <> 3 AND state = ANY (ARRAY[g.state]) AND kind = g.kind AND id > above AND id < below
        GROUP BY state;
    END LOOP;
END $$;

-- The keys of `workhive_by_tag` for a JSON array of tags. A GIN index never deletes a key, so each
-- tag is indexed under two hashes of 13 bits, in ranges of their own: there are at most 16,384 keys.
CREATE FUNCTION workhive_tag_keys(tags text) RETURNS integer[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE
AS $$
DECLARE
    list jsonb := tags::jsonb;
    keys integer[] := '{}';
    hash integer;
BEGIN
    FOR n IN 0 .. pg_catalog.jsonb_array_length(list) - 1 LOOP
        hash := pg_catalog.hashtext(list ->> n);
        keys[2 * n + 1] := hash & 8191;
        keys[2 * n + 2] := 8192 + ((hash >> 16) & 8191);
    END LOOP;
    RETURN keys;
END $$;

-- It has a key for every tag that was ever stored. No process needs it to be correct.
DROP INDEX workhive_tagged;

ALTER TABLE workhive_work
    ADD COLUMN key        text COLLATE "C",
    ADD COLUMN expires_at bigint,
    ADD COLUMN losses     bigint,
    ADD COLUMN last_node  bigint;

-- Skips the rows that another transaction has locked. `SKIP LOCKED` would write to every row twice,
-- so the function first tries without it, and gives that try up as soon as it meets a lock.
CREATE FUNCTION workhive_succeed_2(ids bigint[], tokens bigint[], outputs text[], now bigint)
RETURNS bigint[]
LANGUAGE plpgsql
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_hashjoin = off SET enable_mergejoin = off
SET lock_timeout = '1s'
AS $$
DECLARE
    done  bigint[];
    skips boolean;
BEGIN
    FOREACH skips IN ARRAY ARRAY[false, true] LOOP
        BEGIN
            IF NOT skips THEN
                SET LOCAL lock_timeout = '5ms';
            ELSE
                SELECT array_agg(free.id), array_agg(free.token), array_agg(free.output)
                INTO ids, tokens, outputs
                FROM (SELECT a.* FROM unnest(ids, tokens, outputs) AS a (id, token, output), workhive_work w
                      WHERE w.id = a.id AND w.token = a.token AND NOT w.has_children
                      FOR NO KEY UPDATE OF w SKIP LOCKED) free;
            END IF;

            WITH updated AS (
                UPDATE workhive_work w
                SET state = 4, token = w.token + 1, last_node = w.node, node = NULL, finished_at = now,
                    output = a.output, failure = NULL, checkpoint = NULL
                FROM unnest(ids, tokens, outputs) AS a (id, token, output)
                WHERE w.id = a.id AND w.token = a.token AND NOT w.has_children
                RETURNING w.id)
            SELECT coalesce(array_agg(updated.id), '{}') INTO done FROM updated;
            RETURN done;
        EXCEPTION WHEN lock_not_available THEN
            IF skips THEN
                RAISE;
            END IF;
        END;
    END LOOP;
END $$;

-- Attempts whose work was cancelled, and which have yet to end.
CREATE TABLE workhive_stopping (
    id    bigint NOT NULL,
    token bigint NOT NULL,
    node  bigint NOT NULL,
    kind  text COLLATE "C" NOT NULL,
    key   text COLLATE "C",
    PRIMARY KEY (id, token)
);

-- For each partition of listed work, the keys in the order in which they are served.
CREATE TABLE workhive_keys (
    turn     bigint GENERATED ALWAYS AS IDENTITY,
    ready_at bigint   NOT NULL,
    rank     smallint NOT NULL,
    kind     text COLLATE "C" NOT NULL,
    needs    text COLLATE "C" NOT NULL,
    key      text COLLATE "C" NOT NULL,
    PRIMARY KEY (key, kind, needs, rank)
) WITH (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 1000);

-- The condition always holds. It keeps the planner from using this index to look for one key.
CREATE INDEX workhive_key_order ON workhive_keys (kind, needs, rank, ready_at, turn) WHERE ready_at >= 0;

CREATE TABLE workhive_key_windows (
    ends_at bigint NOT NULL,
    kind    text COLLATE "C" NOT NULL,
    key     text COLLATE "C" NOT NULL,
    spent   text   NOT NULL,
    PRIMARY KEY (key, kind)
);

CREATE INDEX workhive_key_window_ends ON workhive_key_windows (ends_at);

-- The statements that claim keyed work are functions too, so that their plans are fixed.
-- `KeyTx` in store/keys.rs says what each does.

CREATE FUNCTION workhive_list_work(
    of_kind text, listed text, of_rank smallint, unlisted text, due_from bigint, now bigint, most bigint)
RETURNS TABLE (run_at bigint, id bigint, key text)
LANGUAGE plpgsql
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
BEGIN
    RETURN QUERY
    UPDATE workhive_work w SET needs = listed
    WHERE w.ctid = ANY (
        ARRAY(SELECT q.ctid FROM workhive_work q
              WHERE q.state < 2 AND q.kind = of_kind AND q.needs = unlisted AND q.rank = of_rank
                AND q.run_at BETWEEN due_from AND now
              ORDER BY q.run_at, q.id LIMIT most
              FOR NO KEY UPDATE SKIP LOCKED) ||
        ARRAY(SELECT q.ctid FROM workhive_work q
              WHERE q.state < 2 AND q.kind = of_kind AND q.needs = unlisted AND q.rank = of_rank
                AND q.run_at BETWEEN due_from AND now
              ORDER BY q.run_at DESC, q.id DESC LIMIT most
              FOR NO KEY UPDATE SKIP LOCKED))
    RETURNING w.run_at, w.id, w.key;
END $$;

CREATE FUNCTION workhive_enqueue_oldest_key(of_kind text, listed text, of_rank smallint, now bigint)
RETURNS boolean
LANGUAGE plpgsql
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
BEGIN
    INSERT INTO workhive_keys (kind, needs, rank, key, ready_at)
    SELECT of_kind, listed, of_rank, oldest.key, now
    FROM (SELECT q.key FROM workhive_work q
          WHERE q.state < 2 AND q.kind = of_kind AND q.needs = listed AND q.rank = of_rank
          ORDER BY q.run_at, q.id LIMIT 1) oldest
    WHERE oldest.key IS NOT NULL
    ON CONFLICT DO NOTHING;
    RETURN FOUND;
END $$;

CREATE FUNCTION workhive_first_keys(of_kind text, listed text, of_rank smallint, most bigint)
RETURNS TABLE (key text, ready_at bigint)
LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
BEGIN
    RETURN QUERY
    SELECT k.key, k.ready_at FROM workhive_keys k
    WHERE k.kind = of_kind AND k.needs = listed AND k.rank = of_rank AND k.ready_at >= 0
    ORDER BY k.ready_at, k.turn LIMIT most;
END $$;

-- `state + 0` matches the index `workhive_keyed` and rules out `workhive_queued`, in which one key's
-- work can lie behind all the work of the others.
CREATE FUNCTION workhive_due_of_keys(
    of_kind text, listed text, of_rank smallint, unlisted text, keys text[], now bigint, most bigint)
RETURNS TABLE (run_at bigint, id bigint, key text)
LANGUAGE plpgsql
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
BEGIN
    RETURN QUERY
    SELECT due.run_at, due.id, k.key
    FROM unnest(keys) k (key), unnest(ARRAY[listed, unlisted]) n (needs), LATERAL (
        SELECT q.run_at, q.id FROM workhive_work q
        WHERE q.state + 0 < 2 AND q.key = k.key AND q.kind = of_kind AND q.needs = n.needs
          AND q.rank = of_rank AND q.run_at <= now
        ORDER BY q.run_at, q.id LIMIT most
        FOR NO KEY UPDATE SKIP LOCKED) due;
END $$;

CREATE FUNCTION workhive_take_keyed(ids bigint[], unlisted text, for_node bigint, new_token bigint, now bigint)
RETURNS TABLE (run_at bigint, id bigint, attempt bigint, has_parents boolean,
               spec text, checkpoint text, payload text)
LANGUAGE plpgsql
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
BEGIN
    RETURN QUERY
    UPDATE workhive_work w
    SET state = 3, token = new_token, attempt = w.attempt + 1, node = for_node, started_at = now,
        needs = unlisted
    WHERE w.id = ANY (ids)
    RETURNING w.run_at, w.id, w.attempt, w.has_parents, w.spec, w.checkpoint, w.payload;
END $$;

CREATE FUNCTION workhive_requeue_keys(of_kind text, listed text, of_rank smallint, keys text[], times bigint[])
RETURNS bigint
LANGUAGE plpgsql
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
DECLARE
    earliest bigint;
BEGIN
    DELETE FROM workhive_keys k
    WHERE k.key = ANY (keys) AND k.kind = of_kind AND k.needs = listed AND k.rank = of_rank;

    WITH requeued AS (
        INSERT INTO workhive_keys (kind, needs, rank, key, ready_at)
        SELECT of_kind, listed, of_rank, k.key, greatest(k.ready_at, oldest.run_at)
        FROM unnest(keys, times) k (key, ready_at), LATERAL (
            SELECT q.run_at FROM workhive_work q
            WHERE q.state + 0 < 2 AND q.key = k.key AND q.kind = of_kind AND q.needs = listed
              AND q.rank = of_rank
            ORDER BY q.run_at LIMIT 1) oldest
        RETURNING ready_at)
    SELECT min(requeued.ready_at) INTO earliest FROM requeued;
    RETURN earliest;
END $$;

CREATE FUNCTION workhive_windows_of_keys(of_kind text, keys text[])
RETURNS TABLE (key text, spent text)
LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
BEGIN
    RETURN QUERY
    SELECT w.key, w.spent FROM workhive_key_windows w WHERE w.key = ANY (keys) AND w.kind = of_kind;
END $$;

CREATE FUNCTION workhive_running_keys(of_kind text)
RETURNS TABLE (key text, attempts bigint)
LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
BEGIN
    RETURN QUERY
    SELECT a.key, count(*) FROM (
        SELECT w.key FROM workhive_work w
        WHERE w.state = 3 AND hashtext(w.kind) = hashtext(of_kind) AND w.kind = of_kind
        UNION ALL
        SELECT s.key FROM workhive_stopping s WHERE s.kind = of_kind) a
    WHERE a.key IS NOT NULL GROUP BY a.key;
END $$;

CREATE TABLE workhive_pauses (
    -- `*` stands for all kinds.
    kind  text COLLATE "C" PRIMARY KEY,
    since bigint NOT NULL
);

-- As `workhive_lanes`, without the kinds that are paused. A kind that comes with `only_needs` gives
-- only the partitions with those needs. For any other, `skips` leaves out all with a named condition.
CREATE FUNCTION workhive_lanes_2(
    kinds text[], only_needs text[], skips boolean, floor_lanes text[], floor_times bigint[], floor_ids bigint[])
RETURNS TABLE (kind text, needs text, rank smallint, run_at bigint, id bigint)
LANGUAGE plpgsql STABLE
SET search_path FROM CURRENT SET plan_cache_mode = force_generic_plan SET jit = off
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off
AS $$
DECLARE
    paused text[] := ARRAY(SELECT p.kind FROM workhive_pauses p ORDER BY p.kind);
    wanted text;
    at     integer;
BEGIN
    FOR kind, wanted IN SELECT * FROM unnest(kinds, only_needs) LOOP
        CONTINUE WHEN kind = ANY (paused) OR '*' = ANY (paused);

        IF wanted IS NULL THEN
            SELECT w.needs, w.rank INTO needs, rank FROM workhive_work w
            WHERE w.state < 2 AND w.kind = workhive_lanes_2.kind
            ORDER BY w.needs DESC, w.rank DESC LIMIT 1;
        ELSE
            SELECT w.needs, w.rank INTO needs, rank FROM workhive_work w
            WHERE w.state < 2 AND w.kind = workhive_lanes_2.kind AND w.needs = wanted
            ORDER BY w.rank DESC LIMIT 1;
        END IF;

        WHILE FOUND AND (wanted IS NULL OR needs = wanted) LOOP
            at := position('"condition:' IN needs);
            IF skips AND wanted IS NULL AND at > 0 THEN
                -- This precedes all needs that have the same beginning.
                needs := left(needs, at) || 'condition:';
            ELSE
                at := array_position(floor_lanes, rank || ' ' || kind || ' ' || needs);
                run_at := coalesce(floor_times[at], -1);
                id := coalesce(floor_ids[at], -1);

                SELECT w.run_at, w.id INTO run_at, id FROM workhive_work w
                WHERE w.state < 2 AND w.kind = workhive_lanes_2.kind
                  AND w.needs = workhive_lanes_2.needs AND w.rank = workhive_lanes_2.rank
                  AND (w.run_at, w.id) > (workhive_lanes_2.run_at, workhive_lanes_2.id)
                ORDER BY w.run_at, w.id LIMIT 1;
                RETURN NEXT;
            END IF;

            SELECT w.needs, w.rank INTO needs, rank FROM workhive_work w
            WHERE w.state < 2 AND w.kind = workhive_lanes_2.kind
              AND (w.needs, w.rank) < (workhive_lanes_2.needs, workhive_lanes_2.rank)
            ORDER BY w.needs DESC, w.rank DESC LIMIT 1;
        END LOOP;
    END LOOP;
END $$;

-- The latest attempts, as a line of JSON for each, newest first.
ALTER TABLE workhive_work ADD COLUMN history text;

-- A row outlives that of its node, since histories refer to it.
CREATE TABLE workhive_processes (
    id          bigint PRIMARY KEY,
    host        text,
    pid         bigint NOT NULL,
    concurrency bigint NOT NULL,
    started_at  bigint NOT NULL,
    seen_at     bigint NOT NULL
);
