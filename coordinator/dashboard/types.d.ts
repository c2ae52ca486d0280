// What the API answers, as far as the dashboard reads it. proto/admin.proto describes each field.

interface ClusterStatus {
  epoch: number;
  nodes: NodeStatus[];
  plan: PlanSummary | null;
  qos: QosStatus[];
  hottest: HotObject[];
  config_error: string;
  traffic: Traffic;
  updates: UpdateProgress[];
}

interface TreeNode {
  name: string;
  parent: string | null;
}

interface NodeStatus extends TreeNode {
  connected: boolean;
  used_bytes: number;
  capacity_bytes: number;
  listen: string;
  epoch: number;
  latency_ms: number;
  planned_bytes: number;
  planned_copies: number;
  missing_copies: number;
  stats: { assigned_bytes: number } | null;
  error: string;
  traffic: Traffic;
  sideways: string[];
}

interface Traffic {
  requests_per_second: number;
  errors_per_second: number;
  hit_ratio: number | null;
  mean_ms: number | null;
  peer_requests_per_second: number;
  peer_hit_ratio: number | null;
  upstream_requests_per_second: number;
  upstream_bytes_per_second: number;
}

interface PlanSummary {
  predicted_ms: number;
  lower_bound_ms: number;
  gap: number;
  assigned_bytes: number;
  moved_bytes: number;
}

interface QosStatus {
  prefix: string;
  within_ms: number;
  met: boolean;
  objects: number;
  unmet: number;
  reasons: string[];
}

interface HotObject {
  share: number;
  object: string;
  requests_per_second: number;
  copies: number;
}

interface UpdateProgress {
  sequence: number;
  kind: string;
  target: string;
  age_seconds: number;
  reached: number;
  unreached: string[];
  links: number;
  delivered: number;
  failed: number;
}

interface UpdateOutcome {
  sequence: number;
  reached: string[];
  unreached: string[];
  removed: number;
}

interface Sample {
  time_ms: number;
  measured_ms: number | null;
  predicted_ms: number | null;
  lower_bound_ms: number | null;
}

interface Explanation {
  why_unplaced: string;
  version: string;
  object: string;
  epoch: number;
  solver: string;
  placement: PlacedCopy[];
  nodes: NodeView[];
}

interface PlacedCopy {
  node: string;
  version: string;
  bytes: number;
  qos: boolean;
  saves_ms_per_second: number;
  held: boolean;
  why_missing: string;
}

interface NodeView extends TreeNode {
  versions: Reach[];
  update_versions: string[];
}

interface Reach {
  version: string;
  requests: number;
  cost_ms: number;
  source_node: string | null;
  source_version: string;
}
