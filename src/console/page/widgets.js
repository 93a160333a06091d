// The parts that several views are made of.

/** @type {WorkState[]} */
const STATES = ["pending", "running", "backoff", "blocked", "succeeded", "failed", "cancelled"];

/** @type {Record<string, string>} */
const TONES = {
  running: "active",
  busy: "active",
  succeeded: "good",
  backoff: "warn",
  paused: "warn",
  restarting: "warn",
  failed: "bad",
  lost: "bad",
};

/** @param {string} state */
function badge(state, tone = TONES[state] ?? "plain") {
  return h("span", { class: `badge ${tone}` }, state);
}

/**
 * @param {string} target
 * @param {Child[]} children
 */
function link(target, ...children) {
  return h("a", { href: target }, children);
}

/** @param {number} id */
function workLink(id) {
  return link(href("details", { id }), `#${id}`);
}

/** @param {Child[]} children */
function muted(...children) {
  return h("span", { class: "muted" }, children);
}

/**
 * A number that is faint when it is zero.
 * @param {number} value
 */
function figure(value, text = number(value), tone = "") {
  return h("span", { class: value > 0 ? tone : "faint" }, text);
}

/**
 * @param {string} title
 * @param {Child[]} content
 */
function card(title, ...content) {
  return h("section", { class: "card", "data-key": title }, h("h2", {}, title), content);
}

/**
 * @param {string} title
 * @param {Child} value
 * @param {string | null} target
 */
function tile(title, value, target = null) {
  return h(target ? "a" : "div", { class: "tile", href: target }, h("span", {}, title), h("strong", {}, value));
}

/**
 * @param {string} title
 * @param {Child} advice
 */
function empty(title, advice) {
  return h("div", { class: "empty", "data-key": "empty" }, h("strong", {}, title), h("p", {}, advice));
}

/** @param {Child[]} children */
function footnote(...children) {
  return h("p", { class: "footnote" }, children);
}

/**
 * @template Row
 * @param {(Column<Row> | false)[]} allColumns
 * @param {Row[]} rows
 * @param {(row: Row) => string | number} keyOf
 * @param {string} [sortedBy]
 */
function table(allColumns, rows, keyOf, sortedBy) {
  const columns = allColumns.filter((column) => column !== false);
  const heading = (/** @type {Column<Row>} */ { title, sort, class: classes }) => {
    const order = sort && sort === sortedBy && (sort === "name" ? "ascending" : "descending");
    const attributes = { scope: "col", class: classes, "aria-sort": order };
    return h("th", attributes, sort ? link(hrefWith({ sort }), title) : title);
  };
  const line = (/** @type {Row} */ row) =>
    h("tr", { "data-key": keyOf(row) }, columns.map((it) => h("td", { class: it.class }, it.cell(row))));
  const head = h("thead", {}, h("tr", {}, columns.map(heading)));
  return h("div", { class: "table", "data-key": "table" }, h("table", {}, head, h("tbody", {}, rows.map(line))));
}

/**
 * A form whose fields are parameters in the URL.
 * @param {Route["params"]} params
 * @param {Record<string, string[] | null>} fields Each field's choices, or `null` for free text.
 */
function filters(params, fields) {
  const apply = (/** @type {Event} */ event) => {
    event.preventDefault();
    const form = new FormData(/** @type {HTMLFormElement} */ (part("form.filters")));
    const values = Object.fromEntries([...form].map(([name, value]) => [name, String(value).trim()]));
    location.hash = hrefWith({ ...values, before: null });
  };
  const controls = Object.entries(fields).map(([name, choices]) => {
    const value = params[name] ?? choices?.[0] ?? "";
    const option = (/** @type {string} */ it) => h("option", { value: it, selected: it === value }, it || "any");
    const control = choices
      ? h("select", { name, value, onchange: apply }, choices.map(option))
      : h("input", { name, value, type: "search", autocomplete: "off", autocapitalize: "off", spellcheck: "false" });
    return h("label", {}, name, control);
  });
  const clear = Object.keys(params).length > 0 && link(href(currentRoute().name), "Clear");
  return h("form", { class: "filters", role: "search", onsubmit: apply }, controls, h("button", {}, "Filter"), clear);
}

/**
 * Links to the newest page and to the next.
 * @param {Route["params"]} params
 * @param {number | null} older
 */
function pager(params, older) {
  return h(
    "p",
    { class: "pager", "data-key": "pager" },
    params.before && link(hrefWith({ before: null }), "← Newest"),
    older !== null && h("a", { href: hrefWith({ before: older }), rel: "next" }, "Older →"),
  );
}
