// One call as a picture: a lane for the carrier and for each fleet that was tried,
// with the numbered steps beneath.

import { byId, clock, element, number, setText, span, text } from "./dom.js";
import { drawSpeech } from "./speech.js";

// lanes returns [name, bars]. A bar is [from, to, kind, label], in ms from the request.
function lanes({ call, timeline }) {
  const end = timeline.at(-1).at_ms;
  const greeting = "first_bot_sound_ms" in call ? call.first_bot_sound_ms : call.first_bot_message_ms;
  const attempts = call.attempts ?? [];
  const served = call.outcome === "connected" ? Math.min(call.setup_ms + call.held_ms, end) : end;
  const carrier = call.status === 101
    ? [[0, call.setup_ms, "waiting", "ringing"], [call.setup_ms, served, "silent", "on hold"], [served, end, "talking", "connected"]]
    : [[0, end, "refused", "not connected"]];
  const fleets = attempts.map((attempt, i) => {
    const answered = attempt.start_ms + attempt.duration_ms;
    const spoke = greeting === null ? end : Math.min(answered + greeting, end);
    const name = attempt.fleet + (attempt.rescue ? " (rescue)" : attempt.hedge ? " (hedge)" : "");
    const asked = [attempt.start_ms, answered, "waiting", "asked"];
    switch (attempt.result) {
      case "accepted":
        return [name, [asked, [answered, spoke, "silent", "bot silent"], [spoke, end, "talking", "in conversation"]]];
      case "dropped":
      case "silent": {
        const left = attempt.search ? Math.min(answered + attempt.failed_after_ms, end) : attempts.slice(i + 1).find((a) => a.rescue)?.start_ms ?? end;
        return [name, [asked, [answered, left, "refused", attempt.result === "silent" ? "bot silent" : "dropped the call"]]];
      }
      default:
        return [name, [[attempt.start_ms, answered, "refused", attempt.status || attempt.result.replace("_", " ")]]];
    }
  });
  return [[call.carrier || "carrier", carrier], ...fleets];
}

// scale returns where a moment lies, in percent. A set-up takes milliseconds and a call
// minutes, so the room between two moments grows only with the logarithm of the time.
function scale(moments) {
  const sorted = [...new Set(moments)].sort((a, b) => a - b);
  const at = new Map();
  let total = 0;
  sorted.forEach((ms, i) => at.set(ms, (total += i === 0 ? 0 : 0.25 + Math.log10(ms - sorted[i - 1]) ** 2 / 2)));
  return (ms) => (100 * at.get(ms)) / (total || 1);
}

function draw(explanation) {
  const all = lanes(explanation);
  const { timeline } = explanation;
  const x = scale([...timeline.map((step) => step.at_ms), ...all.flatMap(([, bars]) => bars.flatMap(([from, to]) => [from, to]))]);
  const rows = all.flatMap(([name, bars]) => {
    const track = element("div", "track");
    for (const [from, to, kind, label] of bars.filter(([from, to, kind]) => to > from || kind === "refused")) {
      const bar = text("span", `stretch ${kind}`, `${label} · ${span(to - from)}`);
      Object.assign(bar.style, { left: `${x(from)}%`, width: `${x(to) - x(from)}%` });
      bar.title = bar.textContent;
      track.append(bar);
    }
    return [text("span", "lane", name), track];
  });

  const marks = element("div", "marks");
  const moments = Map.groupBy(timeline.map((step, i) => ({ ...step, n: i + 1 })), (step) => step.at_ms);
  for (const [ms, steps] of moments) {
    const mark = text("span", `mark${steps.some((step) => step.bad) ? " bad" : ""}`, steps.map((step) => step.n).join(","));
    mark.style.left = `${x(ms)}%`;
    marks.append(mark);
  }
  byId("timeline").replaceChildren(...rows, element("span"), marks);
}

function listSteps({ call, timeline }) {
  byId("steps").replaceChildren(...timeline.map((step, i) => {
    const at = new Date(Date.parse(call.started) + step.at_ms);
    const item = element("li");
    const time = `${clock(at)}.${String(at.getMilliseconds()).padStart(3, "0")}`;
    item.append(text("span", `mark${step.bad ? " bad" : ""}`, i + 1), text("time", "quiet", time), text("p", "", step.text));
    return item;
  }));
}

function listFigures({ call }) {
  const known = (value, format) => (value === undefined ? "–" : format(value));
  byId("call-figures").hidden = call.outcome !== "connected";
  byId("call-figures").tBodies[0].replaceChildren(...[
    ["Messages sent", number, call.messages_in, call.messages_out],
    ["Longest gap", span, call.longest_gap_in_ms, call.longest_gap_out_ms],
    ["Did not read for", span, call.stalled_out_ms, call.stalled_in_ms],
    ["Round trip", (ms) => `${ms.toFixed(1)} ms`, call.carrier_rtt_ms, call.fleet_rtt_ms],
    ["Packets sent to it again", number, call.carrier_retransmits, call.fleet_retransmits],
  ].map(([name, format, ...values]) => {
    const row = element("tr");
    row.append(text("td", "quiet", name), ...values.map((value) => text("td", "number", known(value, format))));
    return row;
  }));
}

export function showCall(explanation) {
  const { call, verdict, others = [] } = explanation;
  setText(byId("verdict"), verdict);
  byId("verdict").className = `notice ${explanation.timeline.some((step) => step.bad) ? "warn" : "info"}`;
  const namesakes = others.length > 0 ? ` Other calls with this id: ${others.join(", ")}.` : "";
  setText(byId("call-name"), `Call ${call.id}, on ${new Date(call.started).toDateString()}. The steps are not drawn to scale.${namesakes}`);
  draw(explanation);
  drawSpeech(explanation);
  listSteps(explanation);
  listFigures(explanation);
}
