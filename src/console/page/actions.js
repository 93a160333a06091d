// Retrying, cancelling, pausing and resuming, with a question first where a slip would do harm.

/** How many ids go into one request, whose URL must stay short. */
const IDS_AT_ONCE = 200;

const VERBS = {
  retry: { order: "Retry", done: "Retried" },
  cancel: { order: "Cancel", done: "Cancelled" },
};

/** The ids of the work whose boxes are ticked. */
const ticked = new Set(/** @type {number[]} */ ([]));

let isActing = false;
let noticeTimer = 0;

/** @param {string} text */
function notify(text, tone = "") {
  const notice = part("#notice");
  notice.className = tone;
  notice.textContent = text;
  clearTimeout(noticeTimer);
  if (!isActing) noticeTimer = setTimeout(() => (notice.textContent = ""), tone ? 15_000 : 5_000);
}

/**
 * @param {string} question
 * @param {string} consequence
 * @param {string} yes
 * @returns {Promise<boolean>}
 */
function confirmed(question, consequence, yes) {
  const dialog = /** @type {HTMLDialogElement} */ (part("dialog"));
  const answers = [
    h("button", { onclick: () => dialog.close("no"), autofocus: true }, "Go back"),
    h("button", { onclick: () => dialog.close("yes"), class: "primary" }, yes),
  ];
  patch(dialog, [h("h2", { id: "question" }, question), h("p", {}, consequence), h("div", {}, answers)]);
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

/**
 * A button for an action, or nothing if the viewer may take none. One action runs at a time.
 * @param {string} label
 * @param {() => Promise<[message: string, tone?: string] | null>} action Gives `null` if it was not confirmed.
 */
function actionButton(label, action, isEnabled = true) {
  const onclick = async () => {
    if (isActing) return;
    isActing = true;
    const outcome = await action().catch(
      (error) => /** @type {[string, string]} */ ([`That failed: ${messageOf(error)}.`, "bad"]),
    );
    isActing = false;
    notify(...(outcome ?? [""]));
    if (outcome === null) return;
    ticked.clear();
    refresh(true);
  };
  return session.may_act && h("button", { type: "button", onclick, disabled: !isEnabled }, label);
}

/**
 * Retries or cancels the work that each query chooses, a batch at a time.
 * @param {keyof VERBS} act
 * @param {number} total
 * @param {Query[]} queries
 * @returns {Promise<[string, string?] | null>}
 */
async function change(act, total, queries) {
  const work = counted(total, "piece of work", "pieces of work");
  const consequence =
    act === "retry"
      ? "It runs again, and so does the work that failed with it."
      : "Running attempts are stopped, and the work that comes after it is cancelled too.";
  const needsNoQuestion = act === "retry" && total === 1;
  if (!needsNoQuestion && !(await confirmed(`${VERBS[act].order} ${work}?`, consequence, `Yes, ${act}`))) return null;

  let [changed, refused, reason] = [0, 0, ""];
  for (const query of queries) {
    /** @type {number | null} */
    let after = null;
    do {
      /** @type {ActionResult} */
      const batch = await request({ ...query, act, after });
      [changed, refused, after] = [changed + batch.changed, refused + batch.refused, batch.after];
      reason ||= batch.reason ?? "";
      notify(`${VERBS[act].done} ${number(changed)} of ${number(total)}…`);
    } while (after !== null);
  }
  const done = `${VERBS[act].done} ${changed === total ? work : `${number(changed)} of ${work}`}.`;
  return refused > 0 ? [`${done} ${number(refused)} could not be: ${reason}.`, "bad"] : [done];
}

/**
 * @param {keyof VERBS} act
 * @param {number[]} ids
 */
function changeButton(act, ids, label = VERBS[act].order) {
  const queries = Array.from({ length: Math.ceil(ids.length / IDS_AT_ONCE) }, (_, index) => ({
    ids: ids.toSorted((one, other) => one - other).slice(index * IDS_AT_ONCE, (index + 1) * IDS_AT_ONCE).join(","),
  }));
  return actionButton(label, () => change(act, ids.length, queries), ids.length > 0);
}

/**
 * A button for all the work that `filter` chooses at the moment that it is pressed.
 * @param {keyof VERBS} act
 * @param {Query} filter
 * @param {string} label
 */
function changeAllButton(act, filter, label) {
  return actionButton(label, async () => {
    /** @type {{count: number, newest: number | null}} */
    const { count, newest } = await request({ ...filter, read: "count", for: act });
    return newest === null ? [`There is no such work to ${act}.`] : change(act, count, [{ ...filter, before: newest + 1 }]);
  });
}

/**
 * @param {string} kind A kind, or `*` for all work.
 * @param {boolean} isPaused
 */
function pauseButton(kind, isPaused) {
  const [what, suffix] = kind === "*" ? ["all work", " all work"] : [kind, ""];
  return actionButton((isPaused ? "Resume" : "Pause") + suffix, async () => {
    const consequence = "No process begins such work until it is resumed. Running attempts go on.";
    if (!isPaused && !(await confirmed(`Pause ${what}?`, consequence, "Yes, pause"))) return null;
    await request({ act: isPaused ? "resume" : "pause", kind });
    return [`${isPaused ? "Resumed" : "Paused"} ${what}.`];
  });
}

/** @param {WorkState} state */
function canRetry(state) {
  return ["failed", "cancelled", "backoff"].includes(state);
}

/** @param {WorkState} state */
function canCancel(state) {
  return !["succeeded", "failed", "cancelled"].includes(state);
}
