// The page of one piece of work.

/**
 * @param {string} title
 * @param {StoredValue | null} value
 */
function storedValue(title, value) {
  if (value === null) return null;
  if (value.text === null) return card(title, footnote("This console hides it."));
  const cut = value.is_cut && footnote("Only its beginning is shown. The command line prints all of it.");
  return card(title, h("pre", { tabindex: 0 }, indented(value.text)), cut);
}

/** @param {WorkDetails} details */
function facts({ work, priority, expires_at }) {
  const hasLabels = work.name !== null || work.key !== null || work.tags.length > 0;
  /** @type {[string, Child][]} */
  const all = [
    ["Kind", link(href("work", { kind: work.kind }), work.kind)],
    ["Labels", hasLabels && labels(work)],
    ["Schedule", work.schedule],
    ["Priority", priority !== 0 && priority],
    ["Scheduled", time(work.scheduled_at)],
    ["Due", time(work.next_run)],
    ["Deadline", time(expires_at)],
    ["Finished", time(work.finished_at)],
  ];
  const given = all.filter(([, value]) => value);
  return h("dl", {}, given.map(([term, value]) => h("div", { "data-key": term }, h("dt", {}, term), h("dd", {}, value))));
}

/** @param {Attempt[]} attempts */
function attemptsTable(attempts) {
  if (attempts.length === 0) return footnote("No attempt has begun.");
  /** @type {Column<Attempt>[]} */
  const columns = [
    { title: "attempt", class: "number wide", cell: (it) => it.attempt },
    { title: "outcome", cell: (it) => badge(it.outcome ?? "running") },
    { title: "began", cell: (it) => time(it.started_at) },
    { title: "took", class: "number wide", cell: (it) => it.seconds !== null && duration(it.seconds) },
    { title: "process", class: "wide", cell: (it) => it.process },
    { title: "error", class: "grow", cell: (it) => h("div", { class: "error" }, it.error) },
  ];
  return table(columns, attempts, (it) => `${it.started_at} ${it.attempt}`);
}

/** @param {WorkDetails} details */
function chainCard({ work, chain }) {
  const nodes = chain.steps.map(({ id, kind, state }) => ({
    id: String(id),
    title: kind,
    note: `#${id} · ${state}`,
    tone: TONES[state] ?? "plain",
    href: href("details", { id }),
    isMarked: id === work.id,
  }));
  const drawing = graph("The chain", nodes, chain.edges.map(([parent, child]) => [String(parent), String(child)]));
  return card("Chain", drawing, chain.is_cut && footnote("Only the nearest part of the chain is drawn."));
}

/** @type {View<WorkDetails>} */
const detailsView = {
  title: (params) => `Work #${params.id ?? ""}`,
  request: (params) => ({ read: "work", id: params.id }),
  draw(details) {
    const { work, explanation, error } = details;
    return [
      h(
        "div",
        { class: "toolbar", "data-key": "toolbar" },
        badge(work.state),
        h("p", { class: "explanation" }, explanation.join(" ")),
        canRetry(work.state) && changeButton("retry", [work.id], work.state === "backoff" ? "Retry now" : "Retry"),
        canCancel(work.state) && changeButton("cancel", [work.id]),
      ),
      error !== null && h("p", { class: "alert bad error", "data-key": "error" }, error),
      facts(details),
      details.chain.steps.length > 0 && chainCard(details),
      card("Attempts", attemptsTable(details.attempts)),
      h(
        "div",
        { class: "values", "data-key": "values" },
        storedValue("Payload", details.payload),
        storedValue("Output", details.output),
        storedValue("Progress", details.progress),
        storedValue("The error's data", details.error_data),
      ),
    ];
  },
};
