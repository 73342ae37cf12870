// What the console uses of the API's answers, which /openapi.json describes in full.

type Json = null | boolean | string | import("./json.js").Exact | Json[] | Map<string, Json>;
type Child = Node | string | null | undefined | false | Child[];
type Query = Record<string, string | number | boolean | null | undefined>;
/** A limit is whatever an operator typed, so it may be too large for a number. */
type Limit = number | bigint | null;
type Role = "read" | "write" | "admin";

/** One visit to a page. The signal fires when the visitor leaves. */
interface Visit {
  params: URLSearchParams;
  signal: AbortSignal;
}
interface TopicVisit extends Visit {
  topic: Topic;
}

interface Caller {
  name: string | null;
  grants: Record<Role, string[]>;
}

interface Backbone {
  address: string;
  state: "live" | "catching_up" | "connecting" | "down";
  error: string | null;
  shard_count: number;
  shards_down: number;
  backlog: number;
  unread_messages: number;
  shed_samples: number;
  bytes_out: number;
  bytes_in: number;
}

interface NodeInfo {
  participant: string;
  epoch: string;
  name: string;
  version: string;
  domain: number;
  started_at: string;
  link_address: string | null;
  topic_count: number;
  warnings: string[];
  limits: { max_request_bytes: number };
  backbone?: Backbone | null;
  storage?: {
    directory: string | null;
    disk_bytes: number;
    max_disk_bytes: Limit;
    memory_bytes: number;
    retention: { keep_last: Limit; keep_samples: Limit; keep_for: string | null };
  };
  counters?: {
    samples_written: number;
    samples_received: number;
    gap_samples: Record<string, number>;
    writes_refused: number;
  };
}

interface Peer {
  address: string;
  dialled: boolean;
  gateway: boolean;
  domain: number | null;
  state: "connecting" | "catching_up" | "live" | "down";
  participant: string | null;
  name: string | null;
  lag: number;
  backlog: number;
  bytes_in: number;
  bytes_out: number;
  last_contact: string | null;
  error: string | null;
}

interface Gateways {
  routes: { domain: number; name: string; path: number[]; address: string | null }[];
  remote: { topic: string; domain: number; state: "virtual" | "real" }[];
  remote_count: { all: number; real: number };
}

interface Topic {
  name: string;
  key: string[];
  compatibility: string;
  qos: {
    durability: string;
    lifespan: string | null;
    history: { kind: string; depth: Limit };
    durability_service: {
      history_kind: string;
      history_depth: Limit;
      max_samples: Limit;
      max_instances: Limit;
      max_samples_per_instance: Limit;
      service_cleanup_delay: string;
      when_full: string;
    };
  };
  sample_count: number;
  instance_count: number;
  schema_count: number;
  missing_count: number;
  damaged_count: number;
  stored_bytes: number;
  paused: string | null;
  conflicts: string[];
}

interface Participant {
  key: string;
  name: string;
  user_data: string;
}

/** A publication or a subscription. */
interface Entity {
  key: string;
  participant_key: string;
  topic_name: string;
  qos: {
    user_data: string;
    durability: string;
    reliability: string;
    deadline: string | null;
    liveliness: { kind: string; lease_duration: string | null };
    ownership: string;
    ownership_strength?: number;
  };
  publisher?: { partition: string[] };
  subscriber?: { partition: string[] };
}

interface Envelope {
  kind: "sample" | "dispose" | "unregister" | "gap";
  participant: string;
  cursor: string;
  seq?: number;
  instance?: (string | null)[];
  source_time?: string;
  schema?: { key: string; seq: number } | null;
  backfill?: boolean;
  disposed?: boolean;
  /** A sample lacks it only if it was too large to keep. */
  data?: Map<string, Json>;
  first_seq?: number;
  last_seq?: number;
  reason?: string;
}

type FieldType =
  | string
  | {
      struct?: Field[];
      enum?: string[];
      optional?: FieldType;
      sequence?: FieldType;
      map?: FieldType;
      array?: FieldType;
      max_length?: number;
      max_key_bytes?: number;
      length?: number;
    };
interface Field {
  name: string;
  type: FieldType;
  required?: boolean;
  default?: Json;
  aliases?: string[];
}
interface Shape {
  fields: Field[];
  other_fields?: FieldType;
}
/** A field at any depth. */
interface Leaf {
  path: string[];
  type: string;
  field: Field;
}

interface SchemaRecord extends Shape {
  key: string;
  participant_key: string;
  schema_seq: number;
  key_fields: string[];
  declared: boolean;
}

interface Change {
  change: string;
  path?: string;
  type?: string;
  required?: boolean;
  from?: string | string[] | null;
  to?: string | string[] | boolean | null;
}

interface Preview {
  accepted: number;
  warnings: string[];
  skipped: { message: string }[];
  schema: (Shape & { key?: string[] }) | null;
  current_schema: { seq: number } | null;
  changes: Change[];
  rows: Map<string, Json>[];
}

interface Point {
  time: number;
  value: number;
  text: string;
  series: string;
}

interface Window {
  trustedTypes?: {
    createPolicy(name: string, rules: { createScriptURL(): string }): { createScriptURL(url: string): string };
  };
}
