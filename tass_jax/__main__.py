"""The entry point of the `tass` command."""

from tass_jax._cli.app import main

if __name__ == "__main__":
    main()
