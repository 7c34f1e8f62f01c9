"""Draw the manual's pictures from the example files: `python examples/pictures.py`."""

from pathlib import Path

import pandas as pd

import tass_jax as tass

HERE = Path(__file__).parent


def read(name: str, time: str) -> pd.DataFrame:
    return pd.read_csv(HERE / f"{name}.csv", index_col=time, parse_dates=time != "cycle")


if __name__ == "__main__":
    machine = tass.fit(labels=read("machine", "time")["state"])
    figures = {
        "example": tass.plots.chances(machine),
        "routes": tass.plots.routes(machine),
        "fleet": tass.plots.fleet(tass.fit(read("engines", "cycle"), id="unit", ended="failed")),
        "drivers": tass.plots.drivers(tass.fit(read("pump", "date"), labels="state", drivers=["load"])),
        "totals": tass.plots.totals(tass.fit(read("tickets", "time"), labels="state", id="ticket"), within="14D"),
    }
    for name, figure in figures.items():
        figure.savefig(HERE.parent / "docs" / f"{name}.png", dpi=90)
