"""A carrier on websockets: carrier.py CA URL CALL... A call's name says what it is to do."""

import asyncio
import contextlib
import ssl
import sys

import websockets


async def speak(socket):
    with contextlib.suppress(websockets.ConnectionClosed):
        while True:
            await socket.send(bytes(160))
            await asyncio.sleep(0.02)


async def place(context, url, call):
    socket = await websockets.connect(url + call, ssl=context, max_queue=None, open_timeout=None)
    speaking = asyncio.create_task(speak(socket))
    await socket.recv()
    print(call, "connected")
    await socket.send("act")
    if "carrier-goodbye" in call:
        await socket.close(1000)
    if "carrier-drop" in call:
        socket.transport.abort()
    await socket.wait_closed()
    await speaking
    print(call, socket.close_code)


async def main(ca, url, *calls):
    context = ssl.create_default_context(cafile=ca)
    await asyncio.gather(*(place(context, url, call) for call in calls))


asyncio.run(main(*sys.argv[1:]))
