// The live calls and the recent events.

import { byId, clock, duration, fromTemplate, number, plural, setText, syncList } from "./dom.js";

export function showCalls({ calls = [], callCount, process }, noun, narrowed) {
  const shown = calls.length < callCount ? `newest ${number(calls.length)} of ` : "";
  setText(byId("call-range"), `${shown}${plural(callCount, "call")}${narrowed ? ` on the matching ${noun}s` : ""}`);
  setText(byId("member-column"), process.workers ? "Worker" : "Fleet");
  byId("call-table").hidden = calls.length === 0;
  byId("no-calls").hidden = calls.length > 0;
  syncList(byId("call-list"), calls, {
    key: (call) => call.id,
    create: () => fromTemplate("call-template"),
    update(row, call) {
      const fleet = (call.fleet || "on hold") + (call.old ? " (old process)" : "");
      const button = row.querySelector("button");
      button.dataset.call = call.id;
      setText(button, call.bot || "(none)");
      [fleet, call.caller, duration(call.age), duration(call.silence)].forEach((text, i) => setText(row.cells[i + 1], text));
    },
  });
}

const levels = { WARN: "Warning", ERROR: "Error" };

export function showEvents({ events = [] }) {
  syncList(byId("events"), events, {
    key: (event) => event.time + event.message + event.detail,
    create(event) {
      const item = fromTemplate("event-template");
      const time = new Date(event.time);
      item.dataset.level = event.level;
      setText(item.querySelector("time"), clock(time));
      item.querySelector("time").title = time.toString();
      setText(item.querySelector("b"), levels[event.level] ?? "");
      setText(item.querySelector(".message"), event.message);
      setText(item.querySelector(".detail"), event.detail);
      return item;
    },
    update() {},
  });
}
