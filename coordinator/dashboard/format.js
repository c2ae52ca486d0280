// Numbers as people read them. A dash stands for what has not been measured.

/** @type {(value: number) => string} */
export function number(value) {
  const digits = value >= 100 ? 0 : value >= 1 ? 1 : 2;
  return value.toLocaleString("en", { maximumFractionDigits: digits });
}

/** @type {(value: number | null) => string} */
export function ms(value) {
  if (value === null) return "–";
  return value < 1000 ? `${number(value)} ms` : `${number(value / 1000)} s`;
}

/** @type {(share: number | null) => string} */
export const percent = (share) => (share === null ? "–" : `${Math.round(100 * share)}%`);

/** @type {(value: number) => string} */
export function bytes(value) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(value, 1)) / 10), units.length - 1);
  return `${number(value / 1024 ** power)} ${units[power]}`;
}

/** @type {(seconds: number) => string} */
export function ago(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s ago`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min ago` : `${Math.round(seconds / 3600)} h ago`;
}

/** @type {(amount: number, one: string, many?: string) => string} */
export const count = (amount, one, many = `${one}s`) => `${number(amount)} ${amount === 1 ? one : many}`;

/**
 * The first few of `total` names.
 * @type {(listed: string[], total?: number) => string}
 */
export function names(listed, total = listed.length) {
  const first = listed.slice(0, 8);
  return first.join(", ") + (total > first.length ? ` and ${total - first.length} more` : "");
}

/**
 * A version in a few characters: its name, or a recipe's size and format, with … for the rest of it.
 * @type {(version: string) => string}
 */
export function brief(version) {
  if (!version.includes("=")) return version;
  const { w, h, f, ...rest } = Object.fromEntries(version.split(",").map((setting) => setting.split("=")));
  const size = w && h ? `${w}×${h}` : w ? `${w}w` : h && `${h}h`;
  const hasMore = Object.keys(rest).some((key) => !["fit", "enlarge", "q"].includes(key));
  return [size, f !== "source" && f].filter(Boolean).join(" ") + (hasMore ? "…" : "") || version;
}
