// A bot on ws: bot.js PORT. A call's path says what it is to do.
const http = require("http");
const { WebSocketServer } = require("ws");

const server = http.createServer((_, response) => response.end('{"fleet_available":16}'));
new WebSocketServer({ server }).on("connection", (socket, request) => {
  const call = request.url.split("/").pop();
  const speaking = setInterval(() => socket.send(Buffer.alloc(160)), 20);
  socket.on("message", (data, binary) => {
    if (binary || String(data) !== "act") return;
    if (call.includes("bot-goodbye")) socket.close(4001);
    if (call.includes("bot-drop")) socket.terminate();
  });
  socket.on("error", console.error);
  socket.on("close", (code) => {
    clearInterval(speaking);
    console.log(`${call} ${code}`);
  });
});
server.listen(Number(process.argv[2]), "127.0.0.1", () => console.log("running on"));
