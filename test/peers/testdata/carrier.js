// A carrier on ws: carrier.js CA URL CALL... A call's name says what it is to do.
const fs = require("fs");
const WebSocket = require("ws");

const [ca, url, ...calls] = process.argv.slice(2);
for (const call of calls) {
  const socket = new WebSocket(url + call, { ca: fs.readFileSync(ca) });
  let speaking;
  socket.on("open", () => (speaking = setInterval(() => socket.send(Buffer.alloc(160)), 20)));
  socket.once("message", () => {
    console.log(`${call} connected`);
    socket.send("act");
    if (call.includes("carrier-goodbye")) socket.close(1000);
    if (call.includes("carrier-drop")) socket.terminate();
  });
  socket.on("error", console.error);
  socket.on("close", (code) => {
    clearInterval(speaking);
    console.log(`${call} ${code}`);
  });
}
