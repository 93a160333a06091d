-- Format 2. It only adds, so processes of format 1 that are running go on.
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
