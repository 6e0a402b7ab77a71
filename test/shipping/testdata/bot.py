"""A bot that echoes, and does nothing about SIGTERM."""

from fastapi import FastAPI, WebSocket

app = FastAPI()


@app.get("/health/fleet")
async def health():
    return {"fleet_available": 16}


@app.websocket("/ws/{name}")
async def call(socket: WebSocket):
    await socket.accept()
    async for frame in socket.iter_bytes():
        await socket.send_bytes(frame)
