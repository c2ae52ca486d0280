"""Emulated links: TCP relays that delay what they carry, whatever speaks over them."""

import asyncio
import threading
from contextlib import suppress

from servers import split

BYTES_PER_SECOND = 50e6
CHUNK = 1 << 20
LOOP = asyncio.new_event_loop()
threading.Thread(target=LOOP.run_forever, daemon=True).start()


class Link:
    """Listens at `address` and leads to `target`. Opening a connection is free."""

    def __init__(self, target: str, round_trip_ms: float) -> None:
        self.target, self.one_way = target, round_trip_ms / 2000
        self.bytes_carried = 0
        listening = asyncio.start_server(self.relay, "127.0.0.1", 0, limit=CHUNK)
        self.server = asyncio.run_coroutine_threadsafe(listening, LOOP).result()
        self.address = f"127.0.0.1:{self.server.sockets[0].getsockname()[1]}"

    async def relay(self, near_in: asyncio.StreamReader, near_out: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            far_in, far_out = await asyncio.open_connection(*split(self.target), limit=CHUNK)
            await asyncio.gather(self.carry(near_in, far_out), self.carry(far_in, near_out))
        near_out.close()

    async def carry(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
        sent = LOOP.time()
        with suppress(OSError):
            while chunk := await source.read(CHUNK):
                self.bytes_carried += len(chunk)
                sent = max(sent, LOOP.time()) + len(chunk) / BYTES_PER_SECOND
                LOOP.call_at(sent + self.one_way, deliver, sink, chunk)
        # Just after the last chunk: timers that fall together run in no set order.
        LOOP.call_at(max(sent, LOOP.time()) + self.one_way + 1e-6, sink.close)


def deliver(sink: asyncio.StreamWriter, chunk: bytes) -> None:
    if not sink.is_closing():
        sink.write(chunk)
