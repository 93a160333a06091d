// The durable entities of one kind, and what is stored for one of them.

/** @type {View<{entities: StoredEntity[], has_more: boolean}>} */
const entitiesView = {
  title: ({ kind }) => `Stored entities of ${kind ?? "no kind"}`,
  request: ({ kind, after }) => ({ read: "entities", kind, after }),
  controls({ kind }) {
    const open = (/** @type {Event} */ event) => {
      event.preventDefault();
      location.hash = href("entity", { kind, key: /** @type {HTMLInputElement} */ (part("input[name=key]")).value });
    };
    const field = h("input", { name: "key", type: "search", autocomplete: "off", autocapitalize: "off", spellcheck: "false" });
    return h("form", { class: "filters", role: "search", onsubmit: open }, h("label", {}, "key", field), h("button", {}, "Show"));
  },
  draw({ entities, has_more }, { kind, after }) {
    if (entities.length === 0) return empty("No state is stored", "Only a durable entity has one, from its first change on.");
    /** @type {Column<StoredEntity>[]} */
    const columns = [
      { title: "key", class: "grow", cell: ({ key }) => link(href("entity", { kind, key }), key || muted("(empty)")) },
      { title: "version", class: "number wide", cell: (it) => it.version },
      { title: "stored", cell: (it) => time(Date.parse(it.updated_at)) },
    ];
    return [
      table(columns, entities, (it) => it.key),
      h(
        "p",
        { class: "pager", "data-key": "pager" },
        after && link(hrefWith({ after: null }), "← First"),
        has_more && h("a", { href: hrefWith({ after: entities[entities.length - 1].key }), rel: "next" }, "Next →"),
      ),
    ];
  },
};

/** @type {View<{stored: StoredEntity | null, state: StoredValue | null, pending: PendingCall[]}>} */
const entityView = {
  title: ({ kind, key }) => `${kind ?? "Entity"} ${key ?? ""}`,
  request: ({ kind, key }) => ({ read: "entity", kind, key }),
  draw({ stored, state, pending }) {
    /** @type {Column<PendingCall>[]} */
    const columns = [
      { title: "reminder", cell: (it) => it.reminder ?? muted("a durable tell") },
      { title: "method", cell: (it) => it.method },
      { title: "due", cell: (it) => time(Date.parse(it.due_at)) },
      { title: "every", class: "wide", cell: (it) => it.period_seconds !== null && duration(it.period_seconds) },
      { title: "failures", class: "grow", cell: (it) => it.failures > 0 && [badge(number(it.failures), "bad"), " ", it.error] },
    ];
    return [
      stored ? footnote("Stored ", time(Date.parse(stored.updated_at)), `, as version ${stored.version}.`) : footnote("It has no stored state."),
      h("div", { class: "values", "data-key": "values" }, storedValue("State", state)),
      pending.length > 0 && card("Reminders and durable tells", table(columns, pending, (it) => pending.indexOf(it))),
    ];
  },
};
