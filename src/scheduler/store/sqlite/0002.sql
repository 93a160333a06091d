-- Format 2. It only adds, so processes of format 1 that are running go on.
-- They insert into every other table of format 1 by position, so only this one can gain columns.

-- A row for each migration that has begun, with the oldest format that can use the store since.
CREATE TABLE workhive_formats (
    version     INTEGER PRIMARY KEY,
    usable_from INTEGER NOT NULL
);

INSERT INTO workhive_formats VALUES (2, 1);

ALTER TABLE workhive_work ADD COLUMN key        TEXT;
ALTER TABLE workhive_work ADD COLUMN expires_at INTEGER;
ALTER TABLE workhive_work ADD COLUMN losses     INTEGER;
ALTER TABLE workhive_work ADD COLUMN last_node  INTEGER;

-- Attempts whose work was cancelled, and which have yet to end.
CREATE TABLE workhive_stopping (
    id    INTEGER NOT NULL,
    token INTEGER NOT NULL,
    node  INTEGER NOT NULL,
    kind  TEXT    NOT NULL,
    key   TEXT,
    PRIMARY KEY (id, token)
) WITHOUT ROWID;

-- For each partition of listed work, the keys in the order in which they are served.
CREATE TABLE workhive_keys (
    turn     INTEGER PRIMARY KEY,
    kind     TEXT    NOT NULL,
    needs    TEXT    NOT NULL,
    rank     INTEGER NOT NULL,
    key      TEXT    NOT NULL,
    ready_at INTEGER NOT NULL
);

CREATE UNIQUE INDEX workhive_key_names ON workhive_keys (key, kind, needs, rank);
CREATE INDEX workhive_key_order ON workhive_keys (kind, needs, rank, ready_at);

CREATE TABLE workhive_key_windows (
    key     TEXT    NOT NULL,
    kind    TEXT    NOT NULL,
    spent   TEXT    NOT NULL,
    ends_at INTEGER NOT NULL,
    PRIMARY KEY (key, kind)
) WITHOUT ROWID;

CREATE INDEX workhive_key_window_ends ON workhive_key_windows (ends_at);

CREATE TABLE workhive_pauses (
    -- `*` stands for all kinds.
    kind  TEXT    PRIMARY KEY,
    since INTEGER NOT NULL
) WITHOUT ROWID;

-- The latest attempts, as a line of JSON for each, newest first.
ALTER TABLE workhive_work ADD COLUMN history TEXT;

-- A row outlives that of its node, since histories refer to it.
CREATE TABLE workhive_processes (
    id          INTEGER PRIMARY KEY,
    host        TEXT,
    pid         INTEGER NOT NULL,
    concurrency INTEGER NOT NULL,
    started_at  INTEGER NOT NULL,
    seen_at     INTEGER NOT NULL
);
