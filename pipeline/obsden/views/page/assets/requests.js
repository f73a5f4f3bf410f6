// Asking the scheduler.

const MOST_KEPT = 12;
const kept = new Map();

export async function ask(name, query = {}) {
  const response = await fetch(`obsden/${name}?${new URLSearchParams(query)}`);
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw new Error(body.error ?? `The scheduler answered ${response.status}.`);
}

/** As `ask`, but remembers the latest answers. The query must say when its day was stored. */
export function askOnce(name, query) {
  const id = JSON.stringify([name, query]);
  if (!kept.has(id)) {
    if (kept.size >= MOST_KEPT) kept.delete(kept.keys().next().value);
    kept.set(id, ask(name, query));
    kept.get(id).catch(() => kept.delete(id));
  }
  return kept.get(id);
}
