"""The entry point of the `tass` command."""

import atexit
import gc
import os
import sys

_INTERRUPTED = 130  # the exit status after Ctrl-C


def main() -> None:
    """Run the command as a process of its own."""
    # The imports make a great many objects that live to the end. Searching them for garbage wastes half a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    from tass_jax._cli import app

    try:
        app.main()
    except SystemExit as leaving:
        if leaving.code == _INTERRUPTED:  # a compile cannot be stopped, and the usual exit would wait for it
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(_INTERRUPTED)
        raise


if __name__ == "__main__":
    main()
