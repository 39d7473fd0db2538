"""`python -m ezsegway.service.until_eof CONFIG`: a controller that stops when standard input ends,
and so never outlives the script that started it."""

import os
import signal
import sys
from threading import Thread, main_thread

from ezsegway.cli import main


def _stop_at_eof() -> None:
    os.read(sys.stdin.fileno(), 1)
    signal.pthread_kill(main_thread().ident or 0, signal.SIGTERM)


if __name__ == "__main__":
    Thread(target=_stop_at_eof, daemon=True).start()
    main(["controller", *sys.argv[1:]])
