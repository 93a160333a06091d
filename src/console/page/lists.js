// Lists of work: all of it, failures by their error, and periodic work.

/** @param {Route["params"]} params */
function filterOf({ kind, state, tag, name, ids }) {
  return { kind, state, tag, name, ids };
}

/** @param {WorkRow} work */
function labels({ name, key, tags }) {
  return [
    name !== null && h("a", { class: "label", href: href("work", { name }) }, muted("name "), name),
    key !== null && h("span", { class: "label" }, muted("key "), key),
    tags.map((tag) => h("a", { class: "label", href: href("work", { tag }) }, tag)),
  ];
}

/** @param {WorkRow} work */
function summary(work) {
  return [
    h("div", {}, link(href("details", { id: work.id }), work.kind), labels(work)),
    work.error !== null && h("div", { class: "error" }, work.error),
    work.waits_for !== null && h("div", {}, muted(`waits for ${work.waits_for}`)),
  ];
}

/** @param {WorkRow} work */
function lastChange({ finished_at, next_run, scheduled_at }) {
  if (finished_at !== null) return [muted("finished "), time(finished_at)];
  return next_run !== null ? [muted("due "), time(next_run)] : [muted("scheduled "), time(scheduled_at)];
}

/**
 * @param {string} label
 * @param {number[]} ids
 */
function tickBox(label, ids) {
  const checked = ids.every((id) => ticked.has(id));
  const onchange = () => {
    ids.forEach((id) => (checked ? ticked.delete(id) : ticked.add(id)));
    draw();
  };
  return h("input", { type: "checkbox", "aria-label": label, checked, onchange });
}

/**
 * @param {WorkRow[]} rows
 * @param {Route["params"]} params
 */
function listActions(rows, params) {
  const chosen = (/** @type {(state: WorkState) => boolean} */ can) =>
    rows.filter((work) => ticked.has(work.id) && can(work.state)).map((work) => work.id);
  const state = STATES.find((state) => state === params.state);
  const [retriable, cancellable] = [chosen(canRetry), chosen(canCancel)];
  const [canRetryAll, canCancelAll] = [canRetry(state ?? "failed"), canCancel(state ?? "pending")];
  return h(
    "div",
    { class: "toolbar", "data-key": "toolbar" },
    changeButton("retry", retriable, "Retry ticked"),
    changeButton("cancel", cancellable, "Cancel ticked"),
    h("span", { class: "spacer" }),
    canRetryAll && changeAllButton("retry", filterOf(params), state ? "Retry all matching…" : "Retry all failed…"),
    canCancelAll && changeAllButton("cancel", filterOf(params), "Cancel all matching…"),
  );
}

/** @type {View<WorkPage>} */
const workView = {
  title: () => "Work",
  request: (params) => ({ read: "list", ...filterOf(params), before: params.before }),
  controls: (params) => filters(params, { state: ["", ...STATES], kind: null, tag: null, name: null, ids: null }),
  draw({ rows, older }, params) {
    if (rows.length === 0) return empty("No work matches", "Kinds, tags and names must be given in full.");
    /** @type {(Column<WorkRow> | false)[]} */
    const columns = [
      session.may_act && {
        title: tickBox("Tick all on this page", rows.map((work) => work.id)),
        cell: (work) => tickBox(`Tick work ${work.id}`, [work.id]),
      },
      { title: "id", class: "wide", cell: (work) => workLink(work.id) },
      { title: "state", cell: (work) => badge(work.state) },
      { title: "work", class: "grow", cell: summary },
      { title: "attempts", class: "number wide", cell: (work) => figure(work.attempt) },
      { title: "time", class: "number wide", cell: lastChange },
    ];
    return [session.may_act && listActions(rows, params), table(columns, rows, (work) => work.id), pager(params, older)];
  },
};

/** @type {View<Failures>} */
const failuresView = {
  title: () => "Failures",
  request: (params) => ({ read: "failures", ...filterOf(params), before: params.before }),
  controls: (params) => filters(params, { state: ["failed", "backoff", "cancelled"], kind: null, tag: null }),
  draw({ groups, left_out, read, older }, params) {
    if (groups.length === 0) return empty("No failures", "Work in this state appears here, grouped by its error.");
    const members = (/** @type {number[]} */ ids) =>
      ids.length === 1 ? href("details", { id: ids[0] }) : href("work", { ids: ids.slice(0, IDS_AT_ONCE).join(",") });
    /** @type {(Column<FailureGroup> | false)[]} */
    const columns = [
      { title: "count", class: "number", cell: ({ ids }) => link(members(ids), h("b", {}, number(ids.length))) },
      {
        title: "newest error",
        class: "grow",
        cell: ({ newest, is_inherited }) => [
          h("a", { class: is_inherited ? "muted" : "error", href: href("details", { id: newest.id }) }, newest.error ?? "no error is stored"),
          h("div", {}, muted(newest.kind)),
        ],
      },
      { title: "first", class: "number wide", cell: ({ times }) => times && time(times[0]) },
      { title: "last", class: "number wide", cell: ({ times }) => times && time(times[1]) },
      session.may_act && {
        title: "actions",
        class: "buttons",
        cell: ({ ids, newest, is_inherited }) => [
          canRetry(newest.state) && !is_inherited && changeButton("retry", ids),
          canCancel(newest.state) && changeButton("cancel", ids),
        ],
      },
    ];
    const filter = { ...filterOf(params), state: params.state ?? "failed" };
    return [
      h(
        "div",
        { class: "toolbar", "data-key": "toolbar" },
        muted(`${older === null ? "" : "The newest "}${number(read)} in ${counted(groups.length + left_out, "group")}`),
        h("span", { class: "spacer" }),
        changeAllButton("retry", filter, "Retry all matching…"),
      ),
      table(columns, groups, ({ ids }) => ids[ids.length - 1]),
      left_out > 0 && footnote(`${counted(left_out, "smaller group")} not shown. `, link(href("work", filter), "List all")),
      pager(params, older),
    ];
  },
};

/** @type {View<WorkPage<WorkRow & {runs: number[]}>>} */
const periodicView = {
  title: () => "Periodic work",
  request: (params) => ({ read: "periodic", before: params.before }),
  draw({ rows, older }, params) {
    if (rows.length === 0) return empty("No periodic work", "Work with an interval or a cron line appears here.");
    /** @type {Column<typeof rows[number]>[]} */
    const columns = [
      { title: "work", class: "grow", cell: summary },
      { title: "schedule", class: "name", cell: (work) => work.schedule },
      { title: "state", class: "wide", cell: (work) => badge(work.state) },
      {
        title: "next runs",
        class: "number",
        cell: ({ runs }) => runs.map((run, index) => h("div", { class: index > 0 && "muted" }, time(run))),
      },
    ];
    return [table(columns, rows, (work) => work.id), pager(params, older)];
  },
};
