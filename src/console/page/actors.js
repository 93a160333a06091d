// The views of a hive: its actors, their supervisors, their waits and their failures.

/** A job that has run for this many seconds stands out. */
const LONG_JOB = 5;

/** @param {string} name */
function groupLink(name) {
  return link(href("members", { name }), name || muted("no name"));
}

/** @param {number | null} seconds */
function jobAge(seconds) {
  return seconds !== null && seconds >= 1 && h("span", { class: seconds >= LONG_JOB && "warn" }, duration(seconds));
}

/**
 * The columns that a group and a single actor have in common.
 * @template Row
 * @param {(row: Row) => ActorFigures & {actors?: number}} of
 * @returns {Column<Row>[]}
 */
function figureColumns(of) {
  const busy = (/** @type {Row} */ row) => {
    const percent = Math.round((100 * of(row).busy) / (of(row).actors ?? 1));
    return [h("meter", { value: percent, max: 100, "aria-hidden": "true" }), figure(percent, `${percent}%`)];
  };
  return [
    { title: "queued", sort: "queued", class: "number", cell: (row) => figure(of(row).queued) },
    { title: "jobs/s", sort: "rate", class: "number", cell: (row) => figure(Math.round(of(row).rate * 10), roughNumber(of(row).rate)) },
    { title: "busy", sort: "busy", class: "number busy", cell: busy },
    { title: "oldest job", sort: "job", class: "number", cell: (row) => jobAge(of(row).job_seconds) },
    { title: "panics", sort: "panics", class: "number", cell: (row) => figure(of(row).panics, undefined, "bad") },
    { title: "restarts", sort: "restarts", class: "number", cell: (row) => figure(of(row).restarts, undefined, "warn") },
  ];
}

/**
 * @param {number} shown
 * @param {number} all
 */
function firstOf(shown, all) {
  return shown < all && footnote(`These are the first ${number(shown)} of ${number(all)}, in this order.`);
}

/** @type {View<ActorGroups>} */
const actorsView = {
  title: () => "Actors",
  request: ({ sort, search }) => ({ read: "actors/groups", sort, search }),
  controls: (params) => filters(params, { search: null }),
  draw({ total, matching, groups }, params) {
    if (groups.length === 0) {
      return empty(params.search ? "No actor has such a name" : "This hive has no actors", "Actors appear here while they live.");
    }
    /** @type {Column<ActorGroup>[]} */
    const columns = [
      { title: "name", sort: "name", class: "grow", cell: (group) => groupLink(group.name) },
      { title: "actors", sort: "actors", class: "number", cell: (group) => number(group.figures.actors) },
      ...figureColumns((/** @type {ActorGroup} */ group) => group.figures),
    ];
    const oldest = total.job_seconds ?? 0;
    return [
      h(
        "div",
        { class: "tiles", "data-key": "tiles" },
        tile("Actors", number(total.actors)),
        tile("Queued jobs", figure(total.queued)),
        tile("Jobs a second", roughNumber(total.rate)),
        tile("Oldest job", jobAge(oldest) || figure(0, "under 1 s"), href("waits")),
        tile("Panics", figure(total.panics, undefined, "bad"), href("incidents")),
      ),
      table(columns, groups, (group) => group.name, params.sort ?? "queued"),
      firstOf(groups.length, matching),
    ];
  },
};

/** @param {Actor} actor */
function runningJob({ job, concurrent, job_seconds, state }) {
  if (job_seconds === null) return "";
  if (job !== null) return job;
  if (concurrent > 0) return counted(concurrent, "concurrent job");
  return ["busy", "draining"].includes(state) ? "a sync job" : "a hook";
}

/** @type {View<{matching: number, members: Actor[]}>} */
const membersView = {
  title: (params) => `Actors named ${params.name ?? "nothing"}`,
  request: ({ name, sort }) => ({ read: "actors/members", name, sort }),
  draw({ matching, members }, params) {
    if (members.length === 0) return empty("No actor has this name", "They may all have stopped.");
    /** @type {Column<Actor>[]} */
    const columns = [
      { title: "id", cell: (actor) => actor.id },
      { title: "state", cell: (actor) => badge(actor.state) },
      { title: "running", class: "grow", cell: runningJob },
      ...figureColumns((/** @type {Actor} */ actor) => actor),
    ];
    return [table(columns, members, (actor) => actor.id, params.sort ?? "queued"), firstOf(members.length, matching)];
  },
};

/**
 * @param {Branch} branch
 * @returns {Element}
 */
function treeBranch({ nodes, left_out }) {
  const items = nodes.map(({ id, name, count, down, restarts, children }) => {
    const line = h(
      "div",
      {},
      children ? h("b", {}, groupLink(name)) : groupLink(name),
      muted(count === 1 ? id : `× ${number(count)}`),
      down > 0 && badge(count === 1 ? "down" : `${number(down)} down`, "bad"),
      restarts > 0 && badge(counted(restarts, "restart"), "warn"),
    );
    return h("li", { "data-key": id }, line, children && treeBranch(children));
  });
  return h("ul", {}, items, left_out > 0 && h("li", {}, h("div", {}, muted(`and ${number(left_out)} more`))));
}

/** @type {View<{roots: Branch, unsupervised: number}>} */
const treeView = {
  title: () => "Supervision",
  request: () => ({ read: "actors/tree" }),
  draw: ({ roots, unsupervised }) => [
    roots.nodes.length === 0
      ? empty("This hive has no supervisor", "Supervisors appear here with their children.")
      : h("div", { class: "card tree" }, treeBranch(roots)),
    unsupervised > 0 && footnote(link(href("actors"), counted(unsupervised, "other actor")), " with no supervisor."),
  ],
};

/** @param {Waiter[]} waiters */
function waitGraph(waiters) {
  /** @type {[string, string][]} */
  const edges = waiters.flatMap(({ worker, waits_for }) => waits_for.map((id) => /** @type {[string, string]} */ ([worker.id, id])));
  const linked = new Set(edges.flat());
  const nodes = waiters
    .filter(({ worker }) => linked.has(worker.id))
    .map(({ worker, waits }) => ({
      id: worker.id,
      title: `${worker.name} ${worker.id}`,
      note: [runningJob(worker) || worker.state, (worker.job_seconds ?? 0) >= 1 && duration(worker.job_seconds ?? 0)].filter(Boolean).join(" · "),
      tone: waits === 0 ? "warn" : "active",
      href: href("members", { name: worker.name, sort: "job" }),
      isMarked: waits === 0,
    }));
  if (nodes.length === 0) return footnote("No actor is waiting for another.");
  return [graph("Who waits for whom", nodes, edges), footnote("An arrow leads to the actor that is waited for. Look at the end of the arrows first.")];
}

/** @type {View<{busy: number, workers: Waiter[]}>} */
const waitsView = {
  title: () => "Waits",
  request: () => ({ read: "actors/waits" }),
  draw({ busy, workers }) {
    if (busy === 0) return empty("No job is running", "Running jobs appear here, with the actors that they wait for.");
    const names = new Map(workers.map(({ worker }) => [worker.id, worker.name]));
    const awaited = (/** @type {Waiter} */ { waits_for, waits }) => [
      waits_for.map((id) => h("div", {}, groupLink(names.get(id) ?? ""), " ", muted(id))),
      waits > waits_for.length && muted(`${counted(waits - waits_for.length, "actor")} not shown`),
      waits === 0 && muted("no actor"),
    ];
    /** @type {Column<Waiter>[]} */
    const columns = [
      { title: "actor", class: "name", cell: ({ worker }) => [groupLink(worker.name), " ", muted(worker.id)] },
      { title: "job", class: "name", cell: ({ worker }) => runningJob(worker) },
      { title: "for at least", class: "number", cell: ({ worker }) => jobAge(worker.job_seconds) },
      { title: "queued", class: "number wide", cell: ({ worker }) => figure(worker.queued) },
      { title: "waits for", class: "grow", cell: awaited },
    ];
    const running = workers.filter(({ worker }) => worker.job_seconds !== null);
    running.sort((one, other) => (other.worker.job_seconds ?? 0) - (one.worker.job_seconds ?? 0));
    return [
      card("Who waits for whom", waitGraph(workers)),
      card("The jobs that have run longest", table(columns, running, ({ worker }) => worker.id), firstOf(running.length, busy)),
    ];
  },
};

/** @type {Record<string, string>} */
const INCIDENT_TITLES = {
  panic: "Panics",
  deadlock: "Deadlocks",
  dead_letter: "Dead letters",
  unread_error: "Errors that nobody received",
};

/** @type {View<{sorts: IncidentSort[]}>} */
const incidentsView = {
  title: () => "Incidents",
  request: () => ({ read: "actors/incidents" }),
  draw({ sorts }) {
    if (sorts.length === 0) return empty("Nothing has gone wrong", "Panics, deadlocks and dead letters appear here.");
    /** @type {Column<Incident>[]} */
    const columns = [
      { title: "last", cell: (it) => time(it.at) },
      { title: "actor", class: "name wide", cell: (it) => groupLink(it.worker) },
      { title: "what happened", class: "grow", cell: (it) => h("div", { class: "error" }, it.text) },
      { title: "times", class: "number wide", cell: (it) => number(it.count) },
    ];
    return sorts.map(({ kind, total, latest }) =>
      card(INCIDENT_TITLES[kind] ?? kind, table(columns, latest, (it) => `${it.at} ${it.text}`), footnote(`${number(total)} in all.`)),
    );
  },
};
