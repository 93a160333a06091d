// The JSON that the console sends, and the types that the scripts share. Times are in milliseconds
// since the Unix epoch.

type Child = Node | string | number | null | false | undefined | Child[];
type Attributes = Record<string, string | number | boolean | null | undefined | ((event: Event) => unknown)>;
type Query = Record<string, string | number | null | undefined>;

/** The part of the URL after `#`, as in `#work?state=failed`. */
interface Route {
  name: string;
  params: Record<string, string>;
}

interface View<Data> {
  title(params: Route["params"]): string;
  /** The parameters of the request that reads the view's data. */
  request(params: Route["params"]): Query;
  /** What stands above the data, and stays while the data loads. */
  controls?(params: Route["params"]): Child;
  draw(data: Data, params: Route["params"]): Child;
}

interface Column<Row> {
  title: Child;
  cell(row: Row): Child;
  /** `number` aligns it right, `wide` hides it on a phone, and `grow` gives it the spare room. */
  class?: string;
  /** The value of the parameter `sort` that orders the table by this column. */
  sort?: string;
}

interface GraphNode {
  id: string;
  title: string;
  note: string;
  tone: string;
  href: string;
  isMarked: boolean;
}

interface Session {
  has_work: boolean;
  has_actors: boolean;
  has_cluster: boolean;
  may_act: boolean;
}

interface ActionResult {
  changed: number;
  refused: number;
  reason: string | null;
  /** The id after which the next batch begins, if there is one. */
  after: number | null;
}

type WorkState = "pending" | "backoff" | "blocked" | "running" | "succeeded" | "failed" | "cancelled";

interface Count {
  count: number;
  is_capped: boolean;
}

interface Kind {
  kind: string;
  counts: Record<WorkState, Count>;
  oldest_due: { id: number; waited_seconds: number } | null;
  processes: number;
}

type PeriodFigures = [
  succeeded: number,
  failed: number,
  started: number,
  totalWait: number,
  longestWait: number,
  isCapped: boolean,
];
type Period = [start: number, figures: PeriodFigures | null];

interface Overview {
  kinds: Kind[];
  pauses: string[];
  periods: Period[];
}

interface Rate {
  count: number;
  period_seconds: number;
}

interface RegisteredKind {
  kind: string;
  concurrency: number | null;
  concurrency_per_key: number | null;
  rate: Rate | null;
  rate_per_key: Rate | null;
}

interface Process {
  node: string;
  name: string;
  started_at: number | null;
  running: number;
  concurrency: number | null;
  kinds: RegisteredKind[];
}

interface WorkRow {
  id: number;
  kind: string;
  state: WorkState;
  name: string | null;
  key: string | null;
  tags: string[];
  attempt: number;
  schedule: string | null;
  scheduled_at: number;
  next_run: number | null;
  finished_at: number | null;
  waits_for: string | null;
  error: string | null;
}

interface WorkPage<Row = WorkRow> {
  rows: Row[];
  older: number | null;
}

interface FailureGroup {
  newest: WorkRow;
  ids: number[];
  is_inherited: boolean;
  times: [first: number, last: number] | null;
}

interface Failures {
  groups: FailureGroup[];
  left_out: number;
  read: number;
  older: number | null;
}

/** Stored JSON. Its text is `null` if the console hides it. */
interface StoredValue {
  text: string | null;
  is_cut: boolean;
}

interface Attempt {
  attempt: number;
  process: string | null;
  started_at: number;
  seconds: number | null;
  outcome: string | null;
  error: string | null;
}

interface WorkDetails {
  work: WorkRow;
  explanation: string[];
  priority: number;
  expires_at: number | null;
  error: string | null;
  payload: StoredValue;
  output: StoredValue | null;
  progress: StoredValue | null;
  error_data: StoredValue | null;
  attempts: Attempt[];
  chain: {
    steps: Pick<WorkRow, "id" | "kind" | "state">[];
    edges: [parent: number, child: number][];
    is_cut: boolean;
  };
}

interface ActorFigures {
  queued: number;
  rate: number;
  busy: number;
  panics: number;
  restarts: number;
  job_seconds: number | null;
}

interface Actor extends ActorFigures {
  id: string;
  name: string;
  state: string;
  capacity: number;
  job: string | null;
  concurrent: number;
}

interface ActorGroup {
  name: string;
  figures: ActorFigures & { actors: number };
}

interface ActorGroups {
  total: ActorGroup["figures"];
  matching: number;
  groups: ActorGroup[];
}

interface Branch {
  nodes: { id: string; name: string; count: number; down: number; restarts: number; children: Branch | null }[];
  left_out: number;
}

interface Waiter {
  worker: Actor;
  /** The ids of the awaited actors that are shown, of `waits` in all. */
  waits_for: string[];
  waits: number;
}

interface Incident {
  worker: string;
  text: string;
  at: number;
  count: number;
}

interface IncidentSort {
  kind: string;
  total: number;
  latest: Incident[];
}

/** The cluster's times are in RFC 3339. */
interface ClusterStatus {
  shards: number;
  kinds: { kind: string; hosts: number; unowned_shards: number; entities: number; failing_calls: number; failing_key: string | null }[];
  members: {
    process: string;
    joined_at: string;
    is_leaving: boolean;
    shards: Record<string, number>;
    entities: Record<string, number>;
  }[];
  moves: { kind: string; shard: number; from: string | null; to: string | null; at: string }[];
}

interface StoredEntity {
  key: string;
  version: number;
  updated_at: string;
}

interface PendingCall {
  method: string;
  reminder: string | null;
  period_seconds: number | null;
  due_at: string;
  failures: number;
  error: string | null;
}
