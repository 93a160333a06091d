-- The indexes of format 2 on `workhive_work`, which take time to build in a large store.

-- Work by state and kind, in the order of its ids. Running work is in `workhive_running`, which
-- saves each claim an entry here. A statement must say `state <> 3` for SQLite to use this index.
CREATE INDEX workhive_by_state ON workhive_work (state, kind, id) WHERE state <> 3;

-- The queued work of each key. Work that has no key has no entry.
CREATE INDEX workhive_keyed ON workhive_work (key, kind, needs, rank, run_at) WHERE state < 2 AND key IS NOT NULL;

-- Waiting work that has a deadline.
CREATE INDEX workhive_expiring ON workhive_work (expires_at) WHERE expires_at IS NOT NULL AND state < 3;

-- Periodic work. The condition leaves out the state, so that no claim or outcome has to test it.
CREATE INDEX workhive_periodic ON workhive_work (id) WHERE instr(spec, '"cadence":') > 0;
