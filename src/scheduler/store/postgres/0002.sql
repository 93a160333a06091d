-- Format 2. It only adds, so processes of format 1 that are running go on.
-- It runs with the store's schema as the search path, which the functions keep.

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
