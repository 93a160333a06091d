// The overview of the work, and the list of processes.

/** @param {Count[]} counts */
function total(counts, tone = "") {
  const sum = counts.reduce((sum, { count }) => sum + count, 0);
  return figure(sum, number(sum) + (counts.some((it) => it.is_capped) ? "+" : ""), tone);
}

/**
 * What an operator should know first.
 * @param {Overview} overview
 */
function warnings({ kinds, pauses }) {
  const unclaimed = kinds.flatMap(({ kind, oldest_due: due, processes }) =>
    due && processes === 0
      ? [[h("b", {}, kind), " has due work, and no live process has registered it. See ", workLink(due.id), "."]]
      : [],
  );
  const all = pauses.includes("*") ? [["All work is paused."]] : [];
  return [...all, ...unclaimed.slice(0, 5)].map((text) => h("p", { class: "alert warn" }, text));
}

/** @param {Overview} overview */
function kindsTable({ kinds, pauses }) {
  const countColumn = (/** @type {WorkState} */ state) => ({
    title: state,
    class: ["pending", "running", "failed"].includes(state) ? "number" : "number wide",
    cell: (/** @type {Kind} */ { kind, counts }) => {
      const count = total([counts[state]], state === "failed" ? "bad" : "");
      return counts[state].count > 0 ? link(href("work", { kind, state }), count) : count;
    },
  });
  /** @type {(Column<Kind> | false)[]} */
  const columns = [
    {
      title: "kind",
      class: "grow",
      cell: ({ kind }) => [link(href("work", { kind }), kind), " ", pauses.includes(kind) && badge("paused")],
    },
    ...STATES.map(countColumn),
    {
      title: "oldest due",
      class: "number wide",
      cell: ({ oldest_due: due }) => due && link(href("details", { id: due.id }), duration(due.waited_seconds)),
    },
    { title: "processes", class: "number wide", cell: (kind) => figure(kind.processes) },
    session.may_act && { title: "action", cell: ({ kind }) => pauseButton(kind, pauses.includes(kind)) },
  ];
  return table(columns, kinds, ({ kind }) => kind);
}

/** @type {View<Overview>} */
const overviewView = {
  title: () => "Overview",
  request: () => ({ read: "overview" }),
  draw(overview, params) {
    const { kinds, pauses, periods } = overview;
    if (kinds.length === 0 && pauses.length === 0) {
      return empty("This store has no work yet", "Kinds appear here once work is scheduled, or a process starts.");
    }
    const inState = (/** @type {WorkState} */ state, tone = "") => total(kinds.map((it) => it.counts[state]), tone);
    const [oldest] = kinds.flatMap((it) => it.oldest_due ?? []).sort((a, b) => b.waited_seconds - a.waited_seconds);
    const isHour = params.range !== "10m";
    const range = (/** @type {string} */ label, /** @type {boolean} */ hour) =>
      h("a", { href: hrefWith({ range: hour ? null : "10m" }), "aria-current": hour === isHour && "true" }, label);
    return [
      h("div", { class: "alerts", "data-key": "alerts" }, warnings(overview)),
      h(
        "div",
        { class: "tiles", "data-key": "tiles" },
        tile("Pending", inState("pending"), href("work", { state: "pending" })),
        tile("Running", inState("running"), href("work", { state: "running" })),
        tile("In backoff", inState("backoff", "warn"), href("failures", { state: "backoff" })),
        tile("Failed", inState("failed", "bad"), href("failures")),
        oldest
          ? tile("Oldest due", duration(oldest.waited_seconds), href("details", { id: oldest.id }))
          : tile("Oldest due", figure(0, "none")),
      ),
      h(
        "div",
        { class: "toolbar", "data-key": "toolbar" },
        h("span", { class: "switch" }, range("Last hour", true), range("10 minutes", false)),
        h("span", { class: "spacer" }),
        pauseButton("*", pauses.includes("*")),
      ),
      charts(periods, isHour),
      card("Kinds", kindsTable(overview)),
    ];
  },
};

/** @param {RegisteredKind} kind */
function registeredKind({ kind, concurrency, rate, concurrency_per_key, rate_per_key }) {
  const perPeriod = (/** @type {Rate} */ it) => `${number(it.count)} in ${duration(it.period_seconds)}`;
  const limits = [
    concurrency && `${number(concurrency)} at once`,
    rate && perPeriod(rate),
    concurrency_per_key && `${number(concurrency_per_key)} at once for each key`,
    rate_per_key && `${perPeriod(rate_per_key)} for each key`,
  ];
  return h("div", {}, link(href("work", { kind }), kind), " ", muted(limits.filter(Boolean).join(", ")));
}

/** @type {View<{processes: Process[]}>} */
const processesView = {
  title: () => "Processes",
  request: () => ({ read: "processes" }),
  draw({ processes }) {
    if (processes.length === 0) {
      return empty("No process is alive", "No work runs until a process opens this store and starts its scheduler.");
    }
    /** @type {Column<Process>[]} */
    const columns = [
      { title: "process", class: "name", cell: (it) => it.name },
      { title: "started", class: "wide", cell: (it) => time(it.started_at) },
      {
        title: "running",
        class: "number",
        cell: (it) => [number(it.running), it.concurrency !== null && muted(` of ${number(it.concurrency)}`)],
      },
      { title: "kinds and limits", class: "grow", cell: (it) => (it.kinds.length > 0 ? it.kinds.map(registeredKind) : muted("none")) },
    ];
    return [
      table(columns, processes, (it) => it.node),
      footnote("A process that was killed is listed until its lease has run out."),
    ];
  },
};
