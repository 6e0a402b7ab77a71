// The page changes elements in place and never rebuilds them, so that an update
// leaves focus, selection and scrolling alone.

export const byId = (id) => document.getElementById(id);

export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);

export const element = (tag, className = "") => Object.assign(document.createElement(tag), { className });

export function setText(node, text) {
  if (node.textContent !== String(text)) node.textContent = text;
}

export function text(tag, className, content) {
  const node = element(tag, className);
  setText(node, content);
  return node;
}

const keys = new WeakMap();

// syncList gives parent one child for each item, keeping those whose key remains.
export function syncList(parent, items, { key = (_, i) => i, create, update }) {
  const wanted = new Set(items.map(key));
  const kept = new Map();
  for (const child of [...parent.children]) {
    const id = keys.get(child);
    if (wanted.has(id) && !kept.has(id)) kept.set(id, child);
    else child.remove();
  }
  let next = parent.firstElementChild;
  items.forEach((item, i) => {
    const id = key(item, i);
    const child = kept.get(id) ?? create(item);
    kept.delete(id);
    keys.set(child, id);
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
    update(child, item);
  });
}

export const number = (n) => n.toLocaleString("en");

export const plural = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;

export function duration(seconds) {
  const [d, h, m, s] = [seconds / 86400, (seconds / 3600) % 24, (seconds / 60) % 60, seconds % 60].map(Math.floor);
  if (d > 0) return `${d} d ${h} h`;
  if (h > 0) return `${h} h ${m} min`;
  return m > 0 ? `${m} min ${s} s` : `${s} s`;
}

export const span = (ms) => (ms < 100 ? `${ms} ms` : ms < 60000 ? `${(ms / 1000).toFixed(1)} s` : duration(ms / 1000));

export const clock = (date) => date.toLocaleTimeString("en-GB");
