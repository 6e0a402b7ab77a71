"""A FastAPI bot with the routes of both recipes in docs/any-bot.md: stockbot.py PORT.

It is as strict about the order of Twilio's first messages as stock bots are.
"""

import base64
import sys

import uvicorn
from fastapi import FastAPI, Request, Response, WebSocket

app = FastAPI()
GREETING = base64.b64encode(bytes([0x20] * 10 + [0xA0] * 10) * 200).decode()  # 400 Hz in mu-law


def twiml(url):
    return Response(f'<Response><Connect><Stream url="{url}"/></Connect></Response>', media_type="application/xml")


@app.post("/")
def answer_as_pipecat(request: Request):
    return twiml(f"wss://{request.url.netloc}/ws")


@app.api_route("/incoming-call", methods=["GET", "POST"])
def answer_as_twilios_sample(request: Request):
    return twiml(f"wss://{request.url.netloc}/media-stream")


@app.get("/status")
@app.post("/start")
def private():
    return {"status": "ready"}


@app.websocket("/ws")
@app.websocket("/media-stream")
async def call(ws: WebSocket):
    await ws.accept()
    connected, start = await ws.receive_json(), await ws.receive_json()
    assert (connected["event"], start["event"]) == ("connected", "start"), (connected, start)
    await ws.send_json({"event": "media", "streamSid": start["start"]["streamSid"], "media": {"payload": GREETING}})
    print("greeted", flush=True)
    async for message in ws.iter_json():
        assert message["event"] in ("media", "stop"), message
    print("call ended", flush=True)


uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]), access_log=False)
