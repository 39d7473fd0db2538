"""An agent's real sockets, with two controllers that both claim to lead."""

import asyncio

import zmq
import zmq.asyncio

from local_agent.runtime.controller_link import ControllerLink
from protocol.security.keys import Keys


def test_only_the_highest_term_is_obeyed_and_gets_the_reports(caplog):
    async def run(old, new):
        commands = asyncio.Queue()
        endpoints = [
            f"tcp://127.0.0.1:{x.bind_to_random_port('tcp://127.0.0.1')}" for x in (old, new)
        ]
        with ControllerLink(endpoints, Keys()) as link:
            serving = asyncio.create_task(link.serve(commands.put_nowait))
            routes = {each: (await each.recv_multipart())[0] for each in (old, new)}

            async def command(controller, term, data):
                await controller.send_multipart([routes[controller], term.to_bytes(8), data])

            for controller, term in ((old, 1), (new, 2)):
                await command(controller, term, b"command")
                assert await commands.get() == b"command"
                link.send(b"report")
                assert (await controller.recv_multipart())[1] == b"report"
            await command(old, 1, b"stale")
            while "deposed controller ignored" not in caplog.text and commands.empty():
                await asyncio.sleep(0.01)
            await command(old, 3, b"elected again")
            assert await commands.get() == b"elected again"
            serving.cancel()

    with (
        zmq.asyncio.Context() as context,
        context.socket(zmq.ROUTER) as old,
        context.socket(zmq.ROUTER) as new,
    ):
        asyncio.run(asyncio.wait_for(run(old, new), 60))
