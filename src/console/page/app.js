// Choosing the view from the URL, and keeping it up to date.

const POLL_INTERVAL = 2_000;

/**
 * Each view, with its section of the menu. A view with a `parent` has no entry of its own there.
 * @type {Record<string, {view: View<never>, section: "Work" | "Actors" | "Entities", label?: string, parent?: string}>}
 */
const VIEWS = {
  overview: { view: overviewView, section: "Work", label: "Overview" },
  work: { view: workView, section: "Work", label: "All work" },
  details: { view: detailsView, section: "Work", parent: "work" },
  failures: { view: failuresView, section: "Work", label: "Failures" },
  periodic: { view: periodicView, section: "Work", label: "Periodic" },
  processes: { view: processesView, section: "Work", label: "Processes" },
  actors: { view: actorsView, section: "Actors", label: "All actors" },
  members: { view: membersView, section: "Actors", parent: "actors" },
  tree: { view: treeView, section: "Actors", label: "Supervision" },
  waits: { view: waitsView, section: "Actors", label: "Waits" },
  incidents: { view: incidentsView, section: "Actors", label: "Incidents" },
  cluster: { view: clusterView, section: "Entities", label: "Cluster" },
  entities: { view: entitiesView, section: "Entities", parent: "cluster" },
  entity: { view: entityView, section: "Entities", parent: "cluster" },
};

/** @type {Session} */
let session = { has_work: false, has_actors: false, has_cluster: false, may_act: false };
let hasSession = false;

/**
 * The data on the page, and the request that gave it.
 * @type {{request: string, data: unknown, at: number} | null}
 */
let shown = null;

/**
 * Why the last request failed, if it did.
 * @type {unknown}
 */
let failure = null;

let isPointerDown = false;
let pollTimer = 0;
let latestRefresh = 0;

function offeredViews() {
  const isOffered = { Work: session.has_work, Actors: session.has_actors, Entities: session.has_cluster };
  return Object.entries(VIEWS).filter(([, { section }]) => isOffered[section]);
}

/** The view that the URL names. If it names none that this console has, the URL is corrected. */
function currentView() {
  const offered = offeredViews();
  const found = offered.find(([name]) => name === currentRoute().name);
  if (!found && offered.length > 0) history.replaceState(null, "", href(offered[0][0]));
  return (found ?? offered.at(0))?.[1].view;
}

/** Whether the viewer is at something that new data could move. */
function isHeld() {
  const selection = getSelection();
  return (
    isPointerDown ||
    ticked.size > 0 ||
    (selection !== null && !selection.isCollapsed && part("main").contains(selection.anchorNode)) ||
    document.querySelector("dialog[open], tbody :focus-visible, tbody button:hover") !== null
  );
}

function drawMenu() {
  const current = VIEWS[currentRoute().name]?.parent ?? currentRoute().name;
  const sections = ["Work", "Actors", "Entities"].map((title) => {
    const entries = offeredViews().filter(([, it]) => it.section === title && it.label);
    const links = entries.map(([name, { label }]) => h("a", { href: href(name), "aria-current": name === current && "page" }, label));
    return links.length > 0 && h("div", { role: "group", "aria-label": title }, h("span", {}, title), links);
  });
  patch(part("nav"), sections);
}

/** Whether the last request failed for a reason that a change of the URL would not mend. */
function isDisconnected() {
  return failure !== null && !(failure instanceof Refusal && [400, 404, 414].includes(failure.status));
}

function drawConnection() {
  const [tone, text] = isDisconnected()
    ? ["bad", "Disconnected"]
    : shown === null && failure === null
      ? ["plain", "Loading"]
      : isHeld() && !isPointerDown
        ? ["warn", "Paused while you select"]
        : ["good", session.may_act ? "Live" : "Live, read-only"];
  patch(part("#connection"), badge(text, tone));
}

/** @param {View<never> | undefined} view */
function content(view) {
  if (shown !== null && view && (failure === null || isDisconnected())) {
    return view.draw(/** @type {never} */ (shown.data), currentRoute().params);
  }
  if (failure !== null) return empty(isDisconnected() ? "Disconnected" : "That cannot be shown", messageOf(failure));
  if (hasSession && !view) return empty("There is nothing to show", "Give this console a hive or a scheduler.");
  return h("p", { class: "empty", "data-key": "loading" }, "Loading…");
}

function draw() {
  const [view, { name, params }] = [currentView(), currentRoute()];
  const title = view?.title(params) ?? "Console";
  document.title = `${title} · workhive`;
  const isStale = shown !== null && isDisconnected();
  patch(part("main"), [
    h("h1", {}, title),
    h("div", { "data-key": `controls ${name}` }, view?.controls?.(params)),
    h("div", { "data-key": `content ${name}`, class: isStale ? "content stale" : "content" }, content(view)),
    shown !== null &&
      isStale &&
      h("p", { class: "outage", role: "alert" }, "This is from ", time(shown.at), `, since ${messageOf(failure)}. Trying again…`),
  ]);
  drawMenu();
  drawConnection();
}

/**
 * Reads the view's data and shows it, and then does so again after a while.
 * @param {boolean} isAskedFor Whether the viewer expects a change, even of what they have selected.
 */
async function refresh(isAskedFor) {
  clearTimeout(pollTimer);
  const thisRefresh = ++latestRefresh;
  const hadFailed = failure !== null;
  let [read, error] = [shown, /** @type {unknown} */ (null)];
  try {
    if (!hasSession || hadFailed) [session, hasSession] = [await request({ read: "session" }), true];
    const query = currentView()?.request(currentRoute().params);
    if (query) read = { request: queryString(query), data: await request(query), at: Date.now() };
  } catch (caught) {
    error = caught;
  }
  if (thisRefresh !== latestRefresh) return;
  failure = error;
  const takesData = isAskedFor || shown === null || !isHeld();
  if (takesData) shown = read;
  if (takesData || hadFailed !== (failure !== null)) draw();
  else drawConnection();
  // A tab that nobody looks at asks for nothing.
  pollTimer = setTimeout(() => document.hidden || refresh(false), POLL_INTERVAL);
}

addEventListener("hashchange", (event) => {
  const query = currentView()?.request(currentRoute().params) ?? {};
  if (shown?.request !== queryString(query)) [shown, failure] = [null, null];
  const hadFocus = part("main").contains(document.activeElement);
  ticked.clear();
  draw();
  const isOtherView = !event.oldURL.includes(href(currentRoute().name));
  if (isOtherView) scrollTo(0, 0);
  if (isOtherView || (hadFocus && document.activeElement === document.body)) part("main").focus({ preventScroll: true });
  refresh(true);
});
addEventListener("pointerdown", () => (isPointerDown = true));
for (const end of ["pointerup", "pointercancel", "contextmenu", "blur"]) {
  addEventListener(end, () => (isPointerDown = false));
}
document.addEventListener("selectionchange", drawConnection);
document.addEventListener("visibilitychange", () => document.hidden || refresh(false));
part("#skip").onclick = () => part("main").focus();

draw();
refresh(true);
