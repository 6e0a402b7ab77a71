// The search for one call, and the list of those that have ended.

import { ask } from "./ask.js";
import { byId, clock, duration, fromTemplate, setText, syncList } from "./dom.js";
import { showCall } from "./timeline.js";

const pollInterval = 2000;

let wanted = ""; // the id of the call to show
let settled = false; // that call has ended, and need not be asked for again
let onlyFailed = false;
let timer;

async function explain() {
  const id = wanted;
  let found, problem = "";
  try {
    if (id) found = JSON.parse(await ask("GET", `/api/v1/why?${new URLSearchParams({ id })}`));
  } catch (error) {
    problem = `${error.message[0].toUpperCase()}${error.message.slice(1)}.`;
  }
  if (id !== wanted) return;
  settled = Boolean(found && !found.live);
  setText(byId("call-problem"), problem);
  byId("explanation").hidden = !found;
  if (found) showCall(found);
}

async function listRecent() {
  const failed = onlyFailed;
  const { calls = [], note } = JSON.parse(await ask("GET", `/stats/recent${failed ? "?failed" : ""}`));
  if (failed !== onlyFailed) return;
  byId("recent-table").hidden = calls.length === 0;
  setText(byId("no-recent"), note ?? (calls.length > 0 ? "" : `No call has ${failed ? "failed" : "ended"} yet.`));
  syncList(byId("recent-list"), calls, {
    key: (call) => call.id + call.started,
    create(call) {
      const row = fromTemplate("recent-template");
      const started = new Date(call.started);
      row.classList.toggle("failed", call.failed);
      row.cells[0].title = started.toString();
      row.querySelector("button").dataset.call = call.id;
      row.querySelector(".badge").hidden = !call.failed;
      const texts = [clock(started), call.carrierCallID || call.id, call.target, call.fleet, duration(call.length), call.ending];
      row.querySelectorAll("[data-text]").forEach((node, i) => setText(node, texts[i]));
      return row;
    },
    update() {},
  });
}

async function poll() {
  // The page's own poll tells the operator when contact is lost.
  await Promise.allSettled([listRecent(), settled || explain()]);
  clearTimeout(timer);
  if (!document.hidden) timer = setTimeout(poll, pollInterval);
}

function find(id) {
  wanted = id;
  return explain();
}

export function watchHistory() {
  const box = byId("call-search");
  let typing;
  box.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(() => find(box.value.trim()), 200);
  });
  document.addEventListener("click", async (event) => {
    const id = event.target.closest("[data-call]")?.dataset.call;
    if (!id) return;
    await find((box.value = id));
    byId("explanation").scrollIntoView({ block: "nearest" });
  });
  byId("only-failed").addEventListener("click", (event) => {
    event.target.ariaPressed = onlyFailed = !onlyFailed;
    poll();
  });
  document.addEventListener("visibilitychange", poll);
  poll();
}
