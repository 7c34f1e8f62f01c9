"""The entry point of the `tass` command."""

import atexit
import gc


def main() -> None:
    """Run the command as a process of its own."""
    # The imports make a great many objects that live to the end. Searching them for garbage wastes half a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    from tass_jax._cli import app

    app.main()


if __name__ == "__main__":
    main()
