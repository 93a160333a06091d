// Numbers, durations and times for people. Times are in the viewer's zone.

const NUMBER = new Intl.NumberFormat();
const SHORT_NUMBER = new Intl.NumberFormat(undefined, { maximumSignificantDigits: 3, notation: "compact" });
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "medium" });
const DAY_AND_CLOCK = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });
const FULL_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: "full", timeStyle: "long" });

/** @param {number} value */
function number(value) {
  return NUMBER.format(value);
}

/** @param {number} value */
function roughNumber(value) {
  return SHORT_NUMBER.format(value < 10 ? Math.round(value * 10) / 10 : value);
}

/**
 * @param {number} count
 * @param {string} one
 */
function counted(count, one, many = `${one}s`) {
  return `${number(count)} ${count === 1 ? one : many}`;
}

/** @param {number} seconds */
function duration(seconds) {
  if (seconds < 0.9995) return `${seconds < 0.01 ? roughNumber(seconds * 1000) : Math.round(seconds * 1000)} ms`;
  if (seconds < 10) return `${roughNumber(seconds)} s`;
  const whole = Math.floor(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  if (whole < 86400) return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
  return `${number(Math.floor(whole / 86400))} d ${Math.floor(whole / 3600) % 24} h`;
}

/**
 * A time, with its date unless that is today.
 * @param {number | null} millis
 */
function time(millis) {
  if (millis === null) return null;
  const date = new Date(millis);
  const isToday = date.toDateString() === new Date().toDateString();
  const attributes = { datetime: date.toISOString(), title: FULL_TIME.format(date) };
  return h("time", attributes, (isToday ? CLOCK : DAY_AND_CLOCK).format(date));
}

/**
 * Indents JSON without parsing its values, which would round large numbers. Other text stays as it
 * is.
 * @param {string} json
 */
function indented(json) {
  try {
    JSON.parse(json);
  } catch {
    return json;
  }
  let depth = 0;
  const newLine = () => `\n${"  ".repeat(Math.min(depth, 20))}`;
  return json.replace(/"(?:[^"\\]|\\.)*"|\{\s*\}|\[\s*\]|[{}[\],:]|\s+/g, (token) => {
    if (token === "{" || token === "[") return (depth++, token + newLine());
    if (token === "}" || token === "]") return (depth--, newLine() + token);
    if (token === ",") return token + newLine();
    return token === ":" ? ": " : token.trim();
  });
}
