-- The indexes of format 2 on `workhive_work`, which take time to build in a large store.

-- Work by state and kind, in the order of its ids. Running work is in `workhive_running`, which
-- saves each claim an entry here.
CREATE INDEX workhive_by_state ON workhive_work (state, kind, id) WHERE state <> 3;

-- The queued work of each key. Work that has no key has no entry. A statement must say
-- `state + 0 < 2` to use this index, and then cannot be planned with `workhive_queued` instead.
CREATE INDEX workhive_keyed ON workhive_work (key, kind, needs, rank, run_at, id) WHERE state + 0 < 2 AND key IS NOT NULL;

-- Waiting work that has a deadline.
CREATE INDEX workhive_expiring ON workhive_work (expires_at, id) WHERE expires_at IS NOT NULL AND state < 3;

-- Work by its tags, in place of `workhive_tagged`. Every search reads the whole list of new entries,
-- so that is kept to 256 kB.
CREATE INDEX workhive_by_tag ON workhive_work USING gin (workhive_tag_keys(tags))
    WITH (gin_pending_list_limit = 256) WHERE tags IS NOT NULL;

-- Periodic work.
CREATE INDEX workhive_periodic ON workhive_work (id) WHERE strpos(spec, '"cadence":') > 0;
