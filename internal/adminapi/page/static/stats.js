// Polls the ingress, and passes the operator's clicks on to the admin API.

import { showCalls, showEvents } from "./activity.js";
import { ask } from "./ask.js";
import { byId, clock, plural, setText } from "./dom.js";
import { showFleets } from "./fleets.js";
import { watchHistory } from "./history.js";
import { showOverview } from "./overview.js";
import { showPools } from "./pools.js";

const query = { search: "", condition: "", page: 0 };
let latest = 0; // the number of the newest request: answers to older ones are dropped
let timer, lastHeard;

async function refresh() {
  clearTimeout(timer);
  const request = ++latest;
  let data, failure;
  try {
    data = JSON.parse(await ask("GET", `/stats/data?${new URLSearchParams(query)}`));
  } catch (error) {
    failure = error;
  }
  if (request !== latest) return;
  // Listing thousands of calls takes the ingress some work, so a large one is asked less often.
  timer = setTimeout(refresh, document.hidden ? 10000 : data?.load.calls > 2000 ? 3000 : 1000);
  showLink(failure);
  if (data) show(data);
}

function show(data) {
  const noun = data.process.workers ? "worker" : "fleet";
  query.page = data.page;
  document.title = `${plural(data.load.calls, "call")} · Callgate`;
  document.querySelector("main").hidden = false;
  showOverview(data, noun);
  showPools(data);
  showFleets(data, noun, query);
  showCalls(data, noun, Boolean(query.search || query.condition));
  showEvents(data);
}

function showLink(failure) {
  document.body.classList.toggle("stale", Boolean(failure));
  byId("link").className = `badge ${failure ? "down" : "up"}`;
  setText(byId("link"), failure ? "Disconnected" : "Live");
  if (!failure) {
    lastHeard = new Date();
    return setText(byId("lost"), "");
  }
  document.title = "Disconnected · Callgate";
  const age = lastHeard ? ` These figures are from ${clock(lastHeard)}.` : "";
  setText(byId("lost"), `Lost contact with Callgate: ${failure.message}.${age} Trying again.`);
}

async function setState(name, state) {
  try {
    await ask("POST", `/api/v1/fleets/${encodeURIComponent(name)}/${state}`);
    setText(byId("failure"), "");
    setText(byId("announcement"), `${name} is set to ${state}.`);
  } catch (error) {
    setText(byId("failure"), `Setting ${name} to ${state} failed: ${error.message}.`);
  }
  refresh();
}

function narrow(change) {
  Object.assign(query, { page: 0 }, change);
  byId("fleets").scrollTop = 0;
  refresh();
}

function onButton(id, act) {
  byId(id).addEventListener("click", (event) => {
    const button = event.target.closest("button");
    if (button && button.ariaDisabled !== "true") act(button, event);
  });
}

onButton("fleets", (button, event) => {
  // The second half of a double click would undo the first.
  if (event.detail < 2) setState(button.closest("li").dataset.name, button.dataset.state);
});
onButton("conditions", (button) => narrow({ condition: button.dataset.condition }));
onButton("previous", () => narrow({ page: query.page - 1 }));
onButton("next", () => narrow({ page: query.page + 1 }));
byId("search").addEventListener("input", (event) => narrow({ search: event.target.value }));
document.addEventListener("visibilitychange", refresh);
refresh();
watchHistory();
