"""`python -m local_agent CONFIG`: an agent, without the command line's libraries."""

import argparse
import asyncio
import sys
from pathlib import Path

from local_agent.config import AgentConfig, ConfigError
from local_agent.daemon import serve


def main() -> None:
    parser = argparse.ArgumentParser(prog="ezsegway-agent", description="Run one switch's agent.")
    parser.add_argument("config", type=Path, help="the agent's configuration file")
    try:
        config = AgentConfig.load(parser.parse_args().config)
    except ConfigError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    asyncio.run(serve(config))


if __name__ == "__main__":
    main()
