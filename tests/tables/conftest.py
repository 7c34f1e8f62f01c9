from tests.cli.conftest import command
from tests.io.files.conftest import read

__all__ = ["command", "read"]
