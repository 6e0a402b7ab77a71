// The header, the notices, the four figures and the graph.

import { byId, duration, element, number, plural, setText, syncList } from "./dom.js";

const day = 86400;
const certificateWarning = 14 * day;

export function showOverview(data, noun) {
  const { process, load } = data;
  setText(byId("process"), `${process.host} · ${process.version} · up ${duration(process.uptime)}`);

  const elsewhere = [
    load.old && `${number(load.old)} in old processes`,
    load.remote && `${number(load.remote)} via other ingresses`,
  ].filter(Boolean);
  showFigure("calls", number(load.calls), elsewhere.join(", ") || `${number(data.served)} so far`);
  const reserved = load.reserved ? `, ${number(load.reserved)} reserved` : "";
  showFigure("free", number(load.free), `of ${plural(load.cap, "slot")}${reserved}`, load.free === 0);
  const held = data.held ? `${number(data.held)} on hold, ` : "";
  showFigure("queue", number(data.queue), `${held}${number(data.refused)} refused so far`, data.queue > 0);
  showCertificate(process.certificate);

  syncList(byId("notices"), notices(data, noun), {
    key: ([, text]) => text,
    create: ([tone]) => element("p", `notice ${tone}`),
    update: (node, [, text]) => setText(node, text),
  });
  showGraph(data.history ?? []);
}

function showFigure(id, figure, note, worrying = false) {
  setText(byId(id), figure);
  setText(byId(`${id}-note`), note);
  byId(id).classList.toggle("worrying", worrying);
}

function showCertificate(certificate) {
  if (!certificate) return showFigure("certificate", "None", "not yet obtained", true);
  const left = certificate.secondsLeft;
  const figure = left <= 0 ? "Expired" : left < day ? plural(Math.floor(left / 3600), "hour") : plural(Math.floor(left / day), "day");
  showFigure("certificate", figure, `${left > 0 ? "left " : ""}for ${certificate.name}`, left < Math.min(certificateWarning, certificate.lifetime / 6));
}

function notices({ process, conditions, alarms = [] }, noun) {
  const oldProcesses = process.oldProcesses ?? [];
  return [
    !conditions.up && !conditions.full && !conditions.failing && ["bad", `No ${noun} can take a call.`],
    ...alarms.map((alarm) => ["bad", `${alarm}.`]),
    conditions.down && ["bad", `${plural(conditions.down, `${noun} is`, `${noun}s are`)} down.`],
    conditions.failing && ["bad", `${plural(conditions.failing, `${noun} is`, `${noun}s are`)} failing calls.`],
    ...(process.certificateProblems ?? []).map(({ name, missing, why }) =>
      missing ? ["bad", `No certificate for ${name}, so its calls fail: ${why}`] : ["warn", `The certificate for ${name}: ${why}`]),
    process.stopping && ["warn", "Stopping: this process ends with its last call."],
    process.redisError && ["warn", `Redis is out of use, so caps are not shared with other ingresses for now: ${process.redisError}`],
    process.open && ["warn", `Warning: ${process.open}.`],
    oldProcesses.length > 0 && ["info", `${plural(oldProcesses.length, "old process is", "old processes are")} finishing calls after an upgrade (pid ${oldProcesses.join(", ")}).`],
  ].filter(Boolean);
}

// axisTop returns a round, even number above peak.
function axisTop(peak) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return [2, 3, 4, 6, 8, 10].map((n) => n * unit).find((top) => top > peak && top % 2 === 0);
}

// showGraph draws samples of [calls, free, queue], one a second.
function showGraph(samples) {
  const seconds = Math.max(samples.length - 1, 20);
  const top = axisTop(Math.max(0, ...samples.flat()));
  const x = (i) => (100 - (100 * (samples.length - 1 - i)) / seconds).toFixed(2);
  const line = (series) => samples.map((sample, i) => `${x(i)},${(100 - (100 * sample[series]) / top).toFixed(2)}`).join(" ");
  const values = (series) => samples.map((sample) => sample[series]);
  const range = (series) => `${Math.min(...values(series))} to ${Math.max(...values(series))}`;

  byId("calls-area").setAttribute("points", `${x(0)},100 ${line(0)} 100,100`);
  byId("calls-line").setAttribute("points", line(0));
  byId("free-line").setAttribute("points", line(1));
  byId("queue-line").setAttribute("points", values(2).some(Boolean) ? line(2) : "");
  byId("graph").setAttribute("aria-label", `In the last ${duration(seconds)}: calls ${range(0)}, free capacity ${range(1)}, queue ${range(2)}.`);
  setText(byId("y-top"), number(top));
  setText(byId("y-middle"), number(top / 2));
  setText(byId("x-start"), `${duration(seconds).replace(/ 0 s$/, "")} ago`);
}
