// The cluster: its kinds of entity, its processes, and the shards that last moved.

/** @param {ClusterStatus} cluster */
function entityKindsTable({ kinds, shards }) {
  /** @type {Column<ClusterStatus["kinds"][0]>[]} */
  const columns = [
    { title: "kind", class: "grow", cell: (it) => link(href("entities", { kind: it.kind }), it.kind) },
    { title: "alive", class: "number", cell: (it) => figure(it.entities) },
    { title: "hosts", class: "number", cell: (it) => figure(it.hosts) },
    { title: "shards", class: "number wide", cell: () => number(shards) },
    { title: "unowned", class: "number", cell: (it) => figure(it.unowned_shards, number(it.unowned_shards), "bad") },
  ];
  return table(columns, kinds, (it) => it.kind);
}

/** @param {ClusterStatus} cluster */
function clusterMembersTable({ members }) {
  /** @param {ClusterStatus["members"][0]} member */
  const load = ({ shards, entities }) =>
    Object.entries(shards).map(([kind, count]) =>
      h("div", {}, kind, " ", muted(`${counted(count, "shard")}, ${counted(entities[kind], "entity", "entities")}`)),
    );
  /** @type {Column<ClusterStatus["members"][0]>[]} */
  const columns = [
    { title: "process", class: "name", cell: (it) => [it.process, " ", it.is_leaving && badge("leaving", "warn")] },
    { title: "joined", class: "wide", cell: (it) => time(Date.parse(it.joined_at)) },
    { title: "hosts", class: "grow", cell: (it) => (load(it).length > 0 ? load(it) : muted("nothing; it only calls")) },
  ];
  return table(columns, members, (it) => `${it.process} ${it.joined_at}`);
}

/** @param {ClusterStatus} cluster */
function movesTable({ moves }) {
  /** @type {Column<ClusterStatus["moves"][0]>[]} */
  const columns = [
    { title: "kind", cell: (it) => it.kind },
    { title: "shard", class: "number", cell: (it) => it.shard },
    { title: "from", class: "wide", cell: (it) => it.from ?? muted("a process that has gone") },
    { title: "to", class: "grow", cell: (it) => it.to ?? muted("nobody") },
    { title: "at", cell: (it) => time(Date.parse(it.at)) },
  ];
  return table(columns, moves, (it) => `${it.kind} ${it.shard}`);
}

/** @type {View<{cluster: ClusterStatus | null}>} */
const clusterView = {
  title: () => "Cluster",
  request: () => ({ read: "cluster" }),
  draw({ cluster }) {
    if (cluster === null) return empty("This store has no cluster", "Entities appear here once a process builds one on it.");
    const unhosted = cluster.kinds.filter((it) => it.hosts === 0).slice(0, 5);
    const warn = (/** @type {string} */ kind) =>
      h("p", { class: "alert warn" }, "No live process hosts ", h("b", {}, kind), ", so calls to it wait.");
    const failing = cluster.kinds.filter((it) => it.failing_key !== null).slice(0, 5);
    const failures = failing.map(({ kind, failing_calls, failing_key: key }) => {
      const text = `${number(failing_calls)} of the reminders and durable tells to ${kind} keep failing. See `;
      return h("p", { class: "alert bad" }, text, link(href("entity", { kind, key }), `${kind} ${key}`), ".");
    });
    return [
      h("div", { class: "alerts", "data-key": "alerts" }, unhosted.map((it) => warn(it.kind)), failures),
      cluster.kinds.length > 0 && card("Entities", entityKindsTable(cluster)),
      cluster.members.length > 0 && card("Processes", clusterMembersTable(cluster)),
      cluster.moves.length > 0 && card("Last moves", movesTable(cluster)),
      footnote("A process counts its entities each time that it renews its lease. One that was killed is listed until that lease has run out."),
    ];
  },
};
