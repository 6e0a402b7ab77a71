// The table of pools, which is hidden while there is only the default one.

import { byId, element, fromTemplate, number, setText, syncList } from "./dom.js";

export function showPools({ pools = [], poolCount, canaries = [] }) {
  byId("pools").hidden = pools.length === 0;
  setText(byId("pool-range"), pools.length < poolCount ? `the first ${number(pools.length)} of ${number(poolCount)}` : "");
  syncList(byId("pool-list"), pools, {
    key: (pool) => pool.name,
    create: () => fromTemplate("pool-template"),
    update(row, pool) {
      const figures = [pool.fleets, pool.calls, pool.waiting, pool.free].map(number);
      [pool.name, pool.takes, ...figures, pool.recent].forEach((text, i) => setText(row.cells[i], text));
    },
  });
  syncList(byId("canaries"), canaries, { create: () => element("li"), update: setText });
}
