// Bar charts of the work that has finished.

const BARS = 60;

/**
 * @typedef {object} Bar
 * @property {number} start
 * @property {boolean} isRead
 * @property {boolean} isCapped
 * @property {number} succeeded
 * @property {number} failed
 * @property {number} started
 * @property {number} totalWait
 * @property {number} longestWait
 */

/**
 * Adds up the last periods, `each` to a bar. Bars begin at round times, so they do not change
 * shape from one update to the next.
 * @param {Period[]} periods
 * @param {number} each
 */
function barsOf(periods, each) {
  const width = each * (periods[1][0] - periods[0][0]);
  /** @type {Map<number, Bar>} */
  const bars = new Map();
  for (const [time, figures] of periods) {
    const start = time - (time % width);
    const zeros = { succeeded: 0, failed: 0, started: 0, totalWait: 0, longestWait: 0 };
    const bar = bars.get(start) ?? { start, isRead: true, isCapped: false, ...zeros };
    bars.set(start, bar);
    bar.isRead &&= figures !== null;
    if (figures === null) continue;
    const [succeeded, failed, started, totalWait, longestWait, isCapped] = figures;
    bar.succeeded += succeeded;
    bar.failed += failed;
    bar.started += started;
    bar.totalWait += totalWait;
    bar.longestWait = Math.max(bar.longestWait, longestWait);
    bar.isCapped ||= isCapped;
  }
  return [...bars.values()].slice(-BARS);
}

/**
 * @param {object} options
 * @param {string} options.title
 * @param {string} options.summary
 * @param {string} options.tone
 * @param {Bar[]} options.bars
 * @param {(bar: Bar) => number} options.value
 * @param {(value: number) => string} options.format
 * @param {(bar: Bar) => string} options.describe
 */
function chart({ title, summary, tone, bars, value, format, describe }) {
  const top = Math.max(...bars.map(value));
  const column = (/** @type {Bar} */ bar, /** @type {number} */ index) => {
    const height = value(bar) > 0 ? Math.max(2, (100 * value(bar)) / top) : 0;
    return h(
      "g",
      { class: bar.isRead ? null : "unread" },
      h("title", {}, `${CLOCK.format(bar.start)}: ${bar.isRead ? describe(bar) : "not read yet"}`),
      h("rect", { class: "column", x: index * 10, y: 0, width: 10, height: 100 }),
      h("rect", { class: "bar", x: index * 10 + 1, y: 100 - height, width: 8, height }),
    );
  };
  const plot = { viewBox: `0 0 ${BARS * 10} 100`, preserveAspectRatio: "none", role: "img" };
  return h(
    "figure",
    { class: `chart ${tone}` },
    h("figcaption", {}, h("h2", {}, title), h("strong", {}, summary)),
    h("span", { class: "axis" }, top > 0 ? format(top) : "nothing in this time"),
    h("svg", { ...plot, "aria-label": `${title}: ${summary}` }, bars.map(column)),
    h("p", { class: "axis" }, time(bars[0].start), h("span", {}, "now")),
  );
}

/**
 * @param {Period[]} periods
 * @param {boolean} isHour Whether to show an hour, or ten minutes.
 */
function charts(periods, isHour) {
  const [bars, unit] = isHour ? [barsOf(periods, 6), "a minute"] : [barsOf(periods, 1), "in 10 s"];
  const sum = (/** @type {(bar: Bar) => number} */ of) => bars.reduce((total, bar) => total + of(bar), 0);
  const more = bars.some((bar) => bar.isCapped || !bar.isRead) ? "+" : "";
  const counts = (/** @type {"succeeded" | "failed"} */ state) => ({
    bars,
    summary: `${number(sum((bar) => bar[state]))}${more} ${state}`,
    value: (/** @type {Bar} */ bar) => bar[state],
    format: (/** @type {number} */ top) => `${number(top)}${more} ${unit}`,
    describe: (/** @type {Bar} */ bar) => `${bar.isCapped ? "at least " : ""}${number(bar[state])} ${state}`,
  });
  const meanWait = (/** @type {Bar} */ bar) => bar.totalWait / Math.max(1, bar.started);
  return h(
    "div",
    { class: "charts", "data-key": "charts" },
    chart({ title: "Throughput", tone: "good", ...counts("succeeded") }),
    chart({ title: "Failures", tone: "bad", ...counts("failed") }),
    chart({
      title: "Waiting time",
      tone: "active",
      bars,
      summary: `${duration(sum((bar) => bar.totalWait) / Math.max(1, sum((bar) => bar.started)))} on average`,
      value: meanWait,
      format: duration,
      describe: (bar) => `${duration(meanWait(bar))} on average, ${duration(bar.longestWait)} at most`,
    }),
  );
}
