// A directed graph, drawn from left to right: a chain of work, or the waits between actors.

const NODE = { width: 196, height: 52, gapX: 52, gapY: 14, characters: 24 };

/**
 * Puts each node one column after the last of those that lead to it. An edge that closes a cycle
 * is passed over.
 * @param {GraphNode[]} nodes
 * @param {[string, string][]} edges
 */
function columnsOf(nodes, edges) {
  /** @type {Map<string, number>} */
  const depths = new Map();
  /** @type {(id: string) => number} */
  const depthOf = (id) => {
    if (!depths.has(id)) {
      depths.set(id, -1);
      depths.set(id, 1 + Math.max(-1, ...edges.filter(([, to]) => to === id).map(([from]) => depthOf(from))));
    }
    return depths.get(id) ?? 0;
  };
  /** @type {GraphNode[][]} */
  const columns = [];
  for (const node of nodes) (columns[depthOf(node.id)] ??= []).push(node);
  return columns;
}

/**
 * @param {string} text
 * @param {number} length
 */
function clipped(text, length) {
  const characters = [...text];
  return characters.length > length ? `${characters.slice(0, length - 1).join("")}…` : text;
}

/**
 * @param {string} label
 * @param {GraphNode[]} nodes
 * @param {[from: string, to: string][]} allEdges
 */
function graph(label, nodes, allEdges) {
  const ids = new Set(nodes.map((node) => node.id));
  const edges = allEdges.filter(([from, to]) => ids.has(from) && ids.has(to));
  const columns = columnsOf(nodes, edges);
  const [stepX, stepY] = [NODE.width + NODE.gapX, NODE.height + NODE.gapY];
  const rows = Math.max(...columns.map((column) => column.length));
  const places = new Map(
    columns.flatMap((column, x) => {
      // A short column is centred, unless that would put it out of sight beside a long one.
      const offset = Math.min(rows - column.length, 4) / 2;
      return column.map((node, y) => [node.id, { x: 2 + x * stepX, y: 2 + (y + offset) * stepY }]);
    }),
  );
  const placeOf = (/** @type {string} */ id) => places.get(id) ?? { x: 0, y: 0 };

  const arrow = (/** @type {[string, string]} */ [from, to]) => {
    const [x1, y1] = [placeOf(from).x + NODE.width, placeOf(from).y + NODE.height / 2];
    const [x2, y2] = [placeOf(to).x - 2, placeOf(to).y + NODE.height / 2];
    const d = `M${x1} ${y1} C${x1 + 30} ${y1} ${x2 - 30} ${y2} ${x2} ${y2}`;
    return h("path", { class: "edge", d, "marker-end": "url(#arrow)" });
  };
  const box = (/** @type {GraphNode} */ node) => {
    const { x, y } = placeOf(node.id);
    return h(
      "svg:a",
      { href: node.href, class: `node ${node.tone}`, "aria-current": node.isMarked && "true", "data-key": node.id },
      h("title", {}, `${node.title}: ${node.note}`),
      h("rect", { x, y, width: NODE.width, height: NODE.height, rx: 8 }),
      h("text", { x: x + 12, y: y + 22 }, clipped(node.title, NODE.characters)),
      h("text", { x: x + 12, y: y + 40, class: "note" }, clipped(node.note, NODE.characters + 5)),
    );
  };
  const marker = { id: "arrow", viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 6, markerHeight: 6, orient: "auto" };
  const size = { width: columns.length * stepX - NODE.gapX + 4, height: rows * stepY - NODE.gapY + 4 };
  const head = h("defs", {}, h("marker", marker, h("path", { d: "M0 0L8 4L0 8z" })));
  const drawing = h("svg", { ...size, role: "group", "aria-label": label }, head, edges.map(arrow), nodes.map(box));
  return h("div", { class: "graph", "data-key": "graph" }, drawing);
}
