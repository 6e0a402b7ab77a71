// Who spoke when: a lane for the caller and one for the bot, to scale, with each wait
// for a reply between them.

import { byId, element, span, text } from "./dom.js";

const maxSpans = 200; // that a record keeps
const patience = 5000; // ms, after which a turn is unanswered

// waits returns a bar for each time that the caller stopped and the bot was next to speak.
function waits(call, end) {
  const bars = [];
  let last; // the span that has ended latest so far
  for (const spoken of call.speech) {
    if (last?.who === "caller" && spoken.who === "bot" && spoken.start_ms > last.end_ms) {
      const took = spoken.start_ms - last.end_ms;
      bars.push([last.end_ms, spoken.start_ms, took < patience ? "reply" : "reply late", span(took)]);
    }
    if (!last || spoken.end_ms > last.end_ms) last = spoken;
  }
  if (call.unanswered_from_ms < end) bars.push([call.unanswered_from_ms, end, "refused", "no reply"]);
  return bars;
}

// axis marks at most eight round times.
function axis(end) {
  const step = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800].map((s) => s * 1000).find((ms) => end / ms < 8) ?? end / 4;
  const ticks = element("div", "ticks");
  for (let ms = 0; ms <= end; ms += step) {
    const seconds = Math.round(ms / 1000);
    const tick = text("span", "quiet", `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`);
    tick.style.left = `${(100 * ms) / end}%`;
    ticks.append(tick);
  }
  return ticks;
}

export function drawSpeech({ call, live }) {
  const { speech = [] } = call;
  byId("conversation").hidden = speech.length === 0;
  if (speech.length === 0) return;

  const lastHeard = Math.max(...speech.map((spoken) => spoken.end_ms));
  const length = live ? call.duration_ms - call.setup_ms : call.ended_after_ms;
  const end = speech.length < maxSpans ? Math.max(length, lastHeard) : lastHeard;
  const spans = (who) => speech.filter((spoken) => spoken.who === who).map((spoken) => [spoken.start_ms, spoken.end_ms, `voice ${who}`, ""]);
  const rows = [["Caller", spans("caller")], ["Bot", [...waits(call, end), ...spans("bot")]]].flatMap(([name, bars]) => {
    const track = element("div", "track");
    for (const [from, to, kind, label] of bars) {
      const bar = element("span", `stretch ${kind}`);
      bar.append(text("span", "", label));
      Object.assign(bar.style, { left: `${(100 * from) / end}%`, width: `${(100 * (to - from)) / end}%` });
      bar.title = `${span(to - from)}, from ${span(from)}`;
      track.append(bar);
    }
    return [text("span", "lane", name), track];
  });
  byId("speech").replaceChildren(...rows, element("span"), axis(end));
  const shown = end < length ? `, in the first ${span(end)}` : "";
  byId("speech-title").textContent = `Who spoke when${shown}. The longest silence was ${span(call.longest_silence_ms)}.`;
}
