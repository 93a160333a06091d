-- Format 1. A released migration never changes; add the next one instead.

CREATE TABLE workhive_work (
    id           INTEGER PRIMARY KEY AUTOINCREMENT,
    kind         TEXT    NOT NULL,
    -- 0 pending, 1 backoff, 2 blocked, 3 running, 4 succeeded, 5 failed, 6 cancelled
    state        INTEGER NOT NULL,
    rank         INTEGER NOT NULL,
    run_at       INTEGER NOT NULL,
    needs        TEXT    NOT NULL,
    spec         TEXT,
    name         TEXT,
    is_tail      INTEGER NOT NULL,
    tags         TEXT,
    owner        INTEGER,
    parents_left INTEGER NOT NULL,
    has_parents  INTEGER NOT NULL,
    has_children INTEGER NOT NULL,
    attempt      INTEGER NOT NULL DEFAULT 0,
    token        INTEGER NOT NULL DEFAULT 0,
    node         INTEGER,
    created_at   INTEGER NOT NULL,
    started_at   INTEGER,
    finished_at  INTEGER,
    output       TEXT,
    failure      TEXT,
    progress     TEXT,
    checkpoint   TEXT,
    payload      TEXT    NOT NULL
);

CREATE INDEX workhive_queued   ON workhive_work (kind, needs, rank, run_at) WHERE state < 2;
CREATE INDEX workhive_running  ON workhive_work (kind)        WHERE state = 3;
CREATE INDEX workhive_finished ON workhive_work (finished_at) WHERE finished_at IS NOT NULL;
CREATE INDEX workhive_named    ON workhive_work (name, state) WHERE name IS NOT NULL;
CREATE INDEX workhive_tails    ON workhive_work (name)        WHERE is_tail;
CREATE INDEX workhive_owned    ON workhive_work (name, owner) WHERE owner IS NOT NULL AND state < 4;

CREATE TABLE workhive_tags (
    tag TEXT    NOT NULL,
    id  INTEGER NOT NULL,
    PRIMARY KEY (tag, id)
) WITHOUT ROWID;

CREATE TABLE workhive_edges (
    parent INTEGER NOT NULL,
    child  INTEGER NOT NULL,
    PRIMARY KEY (parent, child)
) WITHOUT ROWID;

CREATE INDEX workhive_parents ON workhive_edges (child);

CREATE TABLE workhive_nodes (
    id          INTEGER PRIMARY KEY,
    lease_until INTEGER NOT NULL,
    offer       TEXT    NOT NULL
);

CREATE TABLE workhive_windows (
    key   TEXT PRIMARY KEY,
    spent TEXT NOT NULL
) WITHOUT ROWID;
