"""`python -m local_agent CONFIG`: an agent, without the command line's libraries."""

import argparse
import asyncio
import socket
import sys
from pathlib import Path

from local_agent.config import AgentConfig
from local_agent.runtime.daemon import serve
from protocol.config_files import ConfigError
from protocol.gc_tuning import collect_seldom
from protocol.logs import log_to_stderr


def main() -> None:
    parser = argparse.ArgumentParser(prog="ezsegway-agent", description="Run one switch's agent.")
    parser.add_argument("config", type=Path, help="the agent's configuration file")
    parser.add_argument("--udp-fd", type=int, help="use this inherited socket, already bound")
    parser.add_argument("--until-eof", action="store_true", help="stop when standard input ends")
    args = parser.parse_args()
    udp = None if args.udp_fd is None else socket.socket(fileno=args.udp_fd)
    place = ""
    try:
        config = AgentConfig.load(args.config)
        place = f"{args.config}: "
        log_to_stderr(switch=config.name)
        collect_seldom()
        asyncio.run(serve(args.config, config, udp, args.until_eof))
    except ConfigError as error:
        print(f"error: {place}{error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
