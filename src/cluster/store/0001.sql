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
