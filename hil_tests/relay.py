"""`relay.py PORT TARGET DELAY JITTER RATE`: passes TCP between two loopback ports, late in each direction.

A connection gets RATE bytes a second each way, which may be inf. The rest queues here, unseen by its sender.
"""

import asyncio
import math
import random
import sys
from contextlib import suppress

HOST = "127.0.0.1"
_SLICE_S = 0.02


async def carry(reader, writer, lateness, rate):
    loop, queue = asyncio.get_running_loop(), asyncio.Queue()

    async def take():
        free_at, most = 0.0, math.ceil(min(1 << 18, rate * _SLICE_S))
        with suppress(OSError):
            while data := await reader.read(most):
                free_at = max(free_at, loop.time()) + len(data) / rate
                queue.put_nowait((free_at + lateness(), data))
        queue.put_nowait(None)

    async def give():
        while (entry := await queue.get()) and not writer.is_closing():
            await asyncio.sleep(entry[0] - loop.time())
            writer.write(entry[1])
        writer.close()

    await asyncio.gather(take(), give())


async def main(port, target, delay, jitter, rate=math.inf):
    chance = random.Random(0)

    def lateness():
        return delay + chance.uniform(-jitter, jitter)

    async def serve(near_reader, near_writer):
        try:
            far_reader, far_writer = await asyncio.open_connection(HOST, target)
        except OSError:
            near_writer.close()
            return
        await asyncio.gather(
            carry(near_reader, far_writer, lateness, rate), carry(far_reader, near_writer, lateness, rate)
        )

    server = await asyncio.start_server(serve, HOST, port)
    sys.stderr.write("ready\n")
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(*map(int, sys.argv[1:3]), *map(float, sys.argv[3:])))
