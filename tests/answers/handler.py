import asyncio


async def serve(payload):
    if payload == "failed":
        raise ValueError("asked to fail")
    await asyncio.sleep(60 if payload == "held" else 0)
