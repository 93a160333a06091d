CREATE TABLE @.workhive_cluster (
    id            bigint NOT NULL PRIMARY KEY,
    shards        bigint,
    format        bigint NOT NULL,
    oldest_format bigint NOT NULL
);

CREATE TABLE @.workhive_members (
    id          bigint NOT NULL PRIMARY KEY,
    address     bigint NOT NULL,
    transport   text   NOT NULL,
    host        text   NOT NULL,
    pid         bigint NOT NULL,
    joined_at   bigint NOT NULL,
    lease_until bigint NOT NULL,
    kinds       text   NOT NULL,
    leaving     bigint NOT NULL
);

CREATE TABLE @.workhive_shards (
    kind           text   NOT NULL,
    shard          bigint NOT NULL,
    owner          bigint,
    epoch          bigint NOT NULL,
    previous_owner bigint,
    changed_at     bigint NOT NULL,
    PRIMARY KEY (kind, shard)
);

CREATE TABLE @.workhive_entities (
    kind              text   NOT NULL,
    key               text   NOT NULL,
    version           bigint NOT NULL,
    state             text,
    calls             bytea  NOT NULL,
    revision          bigint NOT NULL,
    previous_revision bigint NOT NULL,
    updated_at        bigint NOT NULL,
    forget_at         bigint,
    PRIMARY KEY (kind, key)
);

CREATE INDEX workhive_entities_to_forget ON @.workhive_entities (forget_at) WHERE forget_at IS NOT NULL;

CREATE TABLE @.workhive_stored_calls (
    id       bigint NOT NULL PRIMARY KEY,
    kind     text   NOT NULL,
    key      text   NOT NULL,
    shard    bigint NOT NULL,
    method   text   NOT NULL,
    input    bytea  NOT NULL,
    reminder text,
    period   bigint,
    due_at   bigint NOT NULL,
    run_at   bigint NOT NULL,
    position bigint NOT NULL,
    failures bigint NOT NULL,
    error    text
);

CREATE INDEX workhive_stored_calls_due ON @.workhive_stored_calls (kind, run_at, position);

CREATE INDEX workhive_stored_calls_by_entity ON @.workhive_stored_calls (kind, key);

CREATE INDEX workhive_stored_calls_failing ON @.workhive_stored_calls (kind, key) WHERE failures > 0;

CREATE TABLE @.workhive_idempotency_keys (
    kind            text   NOT NULL,
    key             text   NOT NULL,
    idempotency_key text   NOT NULL,
    method          text   NOT NULL,
    output          bytea,
    expires_at      bigint NOT NULL,
    PRIMARY KEY (kind, key, idempotency_key)
);

CREATE INDEX workhive_idempotency_keys_expiry ON @.workhive_idempotency_keys (expires_at);
