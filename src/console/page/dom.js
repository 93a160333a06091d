// Making elements, and changing the page to match new ones. Strings only ever become text nodes and
// attribute values, so no stored text can become markup.

const SVG_TAGS = new Set(["svg", "g", "rect", "path", "text", "title", "marker", "defs", "svg:a"]);
const EVENTS = ["onclick", "onchange", "onsubmit"];

/**
 * Makes an element. The attribute `data-key` names it among its siblings, for `patch`.
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function h(tag, attributes = {}, ...children) {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag.replace("svg:", ""))
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") Reflect.set(element, name, value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value != null) element.setAttribute(name, String(value));
  }
  element.append(...nodesOf(children));
  return element;
}

/**
 * @param {Child} child
 * @returns {Node[]}
 */
function nodesOf(child) {
  if (Array.isArray(child)) return child.flatMap(nodesOf);
  if (child === false || child == null || child === "") return [];
  return [child instanceof Node ? child : document.createTextNode(String(child))];
}

/** @param {string} selector */
function part(selector) {
  return /** @type {HTMLElement} */ (document.querySelector(selector));
}

/** @param {Node} node */
function identity(node) {
  return `${node.nodeName} ${node instanceof Element ? (node.getAttribute("data-key") ?? "") : ""}`;
}

/**
 * Gives `parent` children like `content`. Nodes that are there already stay, so the focus, a
 * scroll position and what has been typed stay too.
 * @param {Element} parent
 * @param {Child} content
 */
function patch(parent, content) {
  /** @type {Map<string, ChildNode[]>} */
  const unused = new Map();
  for (const node of parent.childNodes) {
    const same = unused.get(identity(node));
    if (same) same.push(node);
    else unused.set(identity(node), [node]);
  }
  const children = nodesOf(content).map((wanted) => {
    const present = unused.get(identity(wanted))?.shift();
    if (present) update(present, wanted);
    return present ?? wanted;
  });
  for (const nodes of unused.values()) nodes.forEach((node) => node.remove());
  children.forEach((child, index) => {
    if (parent.childNodes[index] !== child) parent.insertBefore(child, parent.childNodes[index] ?? null);
  });
}

/**
 * @param {Node} present
 * @param {Node} wanted
 */
function update(present, wanted) {
  if (!(present instanceof Element && wanted instanceof Element)) {
    if (present.nodeValue !== wanted.nodeValue) present.nodeValue = wanted.nodeValue;
    return;
  }
  // What the viewer has typed is replaced only when the URL gives the field a new value.
  const hasNewValue = present.getAttribute("value") !== wanted.getAttribute("value");
  for (const { name } of [...present.attributes]) {
    if (!wanted.hasAttribute(name)) present.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (present.getAttribute(name) !== value) present.setAttribute(name, value);
  }
  for (const event of EVENTS) Reflect.set(present, event, Reflect.get(wanted, event));
  patch(present, [...wanted.childNodes]);
  if (present instanceof HTMLInputElement) present.checked = wanted.hasAttribute("checked");
  if (hasNewValue && (present instanceof HTMLInputElement || present instanceof HTMLSelectElement)) {
    present.value = wanted.getAttribute("value") ?? "";
  }
}
