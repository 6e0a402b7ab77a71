"""A bot on uvicorn: bot.py PORT. A call's path says what it is to do."""

import asyncio
import contextlib
import sys

import uvicorn


async def speak(send):
    with contextlib.suppress(Exception):  # the call has ended
        while True:
            await send({"type": "websocket.send", "bytes": bytes(160)})
            await asyncio.sleep(0.02)


async def app(scope, receive, send):
    if scope["type"] == "http":
        await send({"type": "http.response.start", "status": 200, "headers": []})
        await send({"type": "http.response.body", "body": b'{"fleet_available":16}'})
        return
    call = scope["path"].rsplit("/", 1)[1]
    await receive()
    await send({"type": "websocket.accept"})
    speaking = asyncio.create_task(speak(send))
    while (event := await receive())["type"] == "websocket.receive":
        if event.get("text") != "act":
            continue
        if "bot-goodbye" in call:
            await send({"type": "websocket.close", "code": 4001})
            break
        if "bot-drop" in call:
            send.__self__.transport.abort()
    speaking.cancel()
    sys.stdout.write(f"{call} {event.get('code')}\n")


uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]), lifespan="off", access_log=False)
