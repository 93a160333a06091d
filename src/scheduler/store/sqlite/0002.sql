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
