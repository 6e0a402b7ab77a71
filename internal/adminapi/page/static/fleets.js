// The list of fleets, with its filter, legend and pages.

import { byId, duration, element, fromTemplate, number, plural, setText, syncList } from "./dom.js";

const conditions = {
  fleet: { up: "Up", full: "Full", failing: "Failing", down: "Down", drain: "Draining", maint: "Maintenance", removed: "Removed" },
  worker: { up: "Up", full: "Busy", failing: "Failing", down: "Down", drain: "Draining", maint: "Maintenance", removed: "Removed" },
};

const slotKinds = {
  ours: "through us",
  old: "in old processes",
  remote: "via other ingresses",
  reserved: "reserved",
  bypass: "bypassed us",
  free: "free",
  unreachable: "unreachable",
  unknown: "not probed",
};
const usualKinds = ["ours", "bypass", "free", "unreachable"];

// A larger fleet is drawn as a bar, in proportion.
const maxSlots = 64;

export function showFleets(data, noun, query) {
  const fleets = data.fleets ?? [];
  const list = byId("fleets");
  const hadFocus = list.contains(document.activeElement);
  syncList(list, data.pools ? withHeadings(fleets) : fleets, {
    key: (item) => (item.heading ? `above ${item.above}` : `${item.name} ${item.condition === "removed"}`),
    create: (item) => (item.heading ? element("li", "pool-heading") : fromTemplate("fleet-template")),
    update: (row, item) => (item.heading ? setText(row, item.heading) : showFleet(row, item, conditions[noun])),
  });
  if (hadFocus && !list.contains(document.activeElement)) byId("fleets-title").focus({ preventScroll: true });

  const total = Object.values(data.conditions).reduce((sum, n) => sum + n, 0);
  const advice = data.process.workers ? "check CALLGATE_WORKERS" : "add one with callgate add-fleet";
  setText(byId("fleets-title"), data.process.workers ? "Workers" : "Fleets");
  setText(byId("no-fleets"), fleets.length > 0 ? "" : total > 0 ? `No ${noun} matches.` : `No ${noun}s yet: ${advice}.`);
  showConditions({ "": total, ...data.conditions }, query.condition, conditions[noun]);
  showLegend(fleets);
  showPager(data);
}

// withHeadings puts a pool's name above each run of its fleets.
function withHeadings(fleets) {
  return fleets.flatMap((fleet, i) => (fleet.pool === fleets[i - 1]?.pool ? [fleet] : [{ heading: `Pool ${fleet.pool}`, above: fleet.url }, fleet]));
}

function showConditions(counts, chosen, labels) {
  const offered = ["", ...Object.keys(labels)].filter(
    (c) => c in counts || c === chosen || c === document.activeElement.dataset.condition,
  );
  syncList(byId("conditions"), offered, {
    key: (condition) => condition,
    create: () => element("button", "chip"),
    update(button, condition) {
      button.dataset.condition = condition;
      button.ariaPressed = condition === chosen;
      setText(button, `${labels[condition] ?? "All"} ${number(counts[condition] ?? 0)}`);
    },
  });
}

function showLegend(fleets) {
  const kinds = Object.keys(slotKinds).filter((kind) => usualKinds.includes(kind) || fleets.some((f) => f.slots[kind]));
  syncList(byId("legend"), kinds, {
    key: (kind) => kind,
    create(kind) {
      const item = element("li");
      item.append(element("i", `slot ${kind}`), slotKinds[kind]);
      return item;
    },
    update() {},
  });
}

function showPager({ page, pageSize, matches }) {
  const first = page * pageSize;
  const last = Math.min(first + pageSize, matches);
  byId("pager").hidden = matches <= pageSize;
  setText(byId("range"), `${number(first + 1)}–${number(last)} of ${number(matches)}`);
  // Unlike disabled, this lets a button keep the focus.
  byId("previous").ariaDisabled = page === 0;
  byId("next").ariaDisabled = last === matches;
}

function showFleet(row, fleet, labels) {
  const part = (selector) => row.querySelector(selector);
  row.dataset.name = fleet.name;
  setText(part(".name"), fleet.name);
  setText(part(".url"), fleet.url);
  part(".badge").className = `badge ${fleet.condition}`;
  setText(part(".badge"), fleet.condition === "drain" && fleet.calls === 0 ? "Drained" : labels[fleet.condition]);
  setText(part(".count b"), number(fleet.calls));
  setText(part(".count span"), `/ ${plural(fleet.cap, "call")}`);
  setText(part(".reason"), [explainProbes(fleet), ...(fleet.notes ?? [])].filter(Boolean).join("; ") + failingTimes(fleet));

  const slots = Object.entries(fleet.slots);
  const summary = slots.map(([kind, n]) => `${number(n)} ${slotKinds[kind]}`).join(", ");
  showSlots(part(".slots"), slots, summary);
  setText(part("summary"), summary || "no workers");
  showWorkers(part(".probe"), part(".workers"), fleet);

  const button = part("button");
  const held = fleet.condition === "drain" || fleet.condition === "maint";
  button.hidden = fleet.condition === "removed";
  button.dataset.state = held ? "ready" : "drain";
  setText(button, held ? "Ready" : "Drain");
  button.ariaLabel = `${button.textContent} ${fleet.name}`;
}

function explainProbes({ up, reason, since, condition }) {
  if (!reason || reason === "full" || condition === "maint") return "";
  return up ? `Last probe failed: ${reason}` : `Down for ${duration(since)}: ${reason}`;
}

// failingTimes follows the last note, which is the one on failing calls.
function failingTimes({ failing, condition }) {
  if (!failing) return "";
  const trial = failing.nextTrial > 0 ? `next trial call in ${duration(failing.nextTrial)}` : "a trial call is due";
  return ` (for ${duration(failing.since)}${condition === "failing" ? `; ${trial}` : ""})`;
}

function showSlots(strip, slots, summary) {
  const asBar = slots.reduce((sum, [, n]) => sum + n, 0) > maxSlots;
  strip.ariaLabel = summary;
  strip.classList.toggle("bar", asBar);
  syncList(strip, asBar ? slots : slots.flatMap(([kind, n]) => Array(n).fill([kind, 0])), {
    create: () => element("i"),
    update(cell, [kind, share]) {
      cell.className = `slot ${kind}`;
      cell.title = slotKinds[kind];
      cell.style.flexGrow = share;
    },
  });
}

function showWorkers(probe, list, { probeMillis, workers = [], workerCount }) {
  const shown = workers.length < workerCount ? `the first ${workers.length} of ` : "";
  const listed = workerCount > 0 ? ` and listed ${shown}${plural(workerCount, "worker")}:` : ".";
  setText(probe, probeMillis === undefined ? "Not probed." : `The last probe took ${number(probeMillis)} ms${listed}`);
  syncList(list, workers, {
    create: () => element("li"),
    update(item, { id, state }) {
      item.dataset.state = state;
      setText(item, `${id}: ${state}`);
    },
  });
}
