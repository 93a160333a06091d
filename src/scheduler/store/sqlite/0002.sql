-- Format 2. It only adds, so processes of format 1 that are running go on.
-- They insert into every other table of format 1 by position, so only this one can gain columns.

ALTER TABLE workhive_work ADD COLUMN key        TEXT;
ALTER TABLE workhive_work ADD COLUMN expires_at INTEGER;
ALTER TABLE workhive_work ADD COLUMN losses     INTEGER;
ALTER TABLE workhive_work ADD COLUMN last_node  INTEGER;
