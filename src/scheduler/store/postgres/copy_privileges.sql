-- Gives the tables and functions that a migration has made the owner and the privileges of
-- `workhive_work` and `workhive_take`, so that no role needs a new GRANT. A function that writes
-- nothing gets those of `workhive_now` instead, which even a role that only schedules or reads has.
DO $$
DECLARE
    old oid[] := current_setting('workhive.old_objects');
    made record;
    granted record;
BEGIN
    FOR made IN
        SELECT 'TABLE' AS sort, c.oid::regclass::text AS name, model.relowner AS owner,
               coalesce(model.relacl, acldefault('r', model.relowner)) AS privileges
        FROM pg_class c JOIN pg_class model USING (relnamespace)
        WHERE model.oid = 'workhive_work'::regclass
          AND c.relkind IN ('r', 'v') AND starts_with(c.relname, 'workhive_') AND c.oid <> ALL (old)
        UNION ALL
        SELECT 'FUNCTION', p.oid::regprocedure::text, model.proowner,
               coalesce(model.proacl, acldefault('f', model.proowner))
        FROM pg_proc p JOIN pg_proc model USING (pronamespace)
        WHERE model.oid = CASE p.provolatile WHEN 'v' THEN 'workhive_take' ELSE 'workhive_now' END::regproc
          AND starts_with(p.proname, 'workhive_') AND p.oid <> ALL (old)
    LOOP
        BEGIN
            EXECUTE format('ALTER %s %s OWNER TO %s', made.sort, made.name, made.owner::regrole);
        EXCEPTION WHEN insufficient_privilege THEN
            -- The owner may not create in the schema. It gets its privileges like any other role.
            NULL;
        END;
        EXECUTE format('REVOKE ALL ON %s %s FROM PUBLIC', made.sort, made.name);
        FOR granted IN SELECT * FROM aclexplode(made.privileges) LOOP
            EXECUTE format('GRANT %s ON %s %s TO %s %s', granted.privilege_type, made.sort, made.name,
                           CASE granted.grantee WHEN 0 THEN 'PUBLIC' ELSE granted.grantee::regrole::text END,
                           CASE WHEN granted.is_grantable THEN 'WITH GRANT OPTION' END);
        END LOOP;
    END LOOP;
END $$;
