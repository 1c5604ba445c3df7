"""`rogue.py VICE CLAIM ARGUMENTS...`: a real agent with one vice. CLAIM is a JSON list of atoms or bins."""

import json
import sys
import time
from dataclasses import replace
from unittest.mock import patch

from gateway.lab.liars import liar
from node_agent.__main__ import main
from node_agent.agent import Agent
from node_agent.protocol.votes import MAX_FRAME, VoteCodec

FALSE_FRAME = 10_000_000
"""No run gets this far."""

_STALL_S = 0.4
"""Just inside the default deadline."""


def lies(claim):
    """In two rounds a frame. With all the rounds that it may take, it would fall behind and go unheard."""

    def named(name):
        return replace(liar(name, claim), max_rounds=lambda k: 2)

    return patch("node_agent.running.runner.algorithm_named", named)


def stalls(claim):
    def named(name):
        unsettled = liar(name, claim)

        def steps(problem):
            for exchange in unsettled.steps(problem):
                time.sleep(_STALL_S)
                yield exchange

        return replace(unsettled, steps=steps)

    return patch("node_agent.running.runner.algorithm_named", named)


def miscounts_votes(_):
    encode = VoteCodec.encode

    def false(codec, envelope):
        return encode(codec, envelope._replace(frame=MAX_FRAME - FALSE_FRAME + envelope.frame))

    return patch.object(VoteCodec, "encode", false)


def miscounts_results(_):
    report = Agent._report

    def twice(agent, result):
        report(agent, result._replace(frame=FALSE_FRAME + result.frame))
        report(agent, result)

    return patch.object(Agent, "_report", twice)


if __name__ == "__main__":
    vice = {vice.__name__: vice for vice in (lies, stalls, miscounts_votes, miscounts_results)}[
        sys.argv.pop(1)
    ]
    with vice(json.loads(sys.argv.pop(1))):
        main()
