"""`--help` shows the flags that most people need, in groups, and `--help-all` shows every one."""

from typing import Any

from tass_jax._cli.model_flags import Forgiving

_COMMON = {
    "The file": ("--column", "--id-column", "--role", "--resample", "--until"),
    "What the regimes are": ("--labels", "--above", "--ended"),
    "What to predict": ("--driver", "--start-of", "--within"),
    "Output": ("--verbose", "--report", "--table", "--json", "--save"),
}
_SHARED_GROUPS = {
    "ReadFlags": "More on the file",
    "Fitting": "More on the model",
    "Predicting": "More on the answer",
    "Showing": "More on the answer",
}
_HELP = ("help", "help_all")


class ShortHelp(Forgiving):
    """A command whose help leaves out the rare flags of the groups that commands share."""

    def _section(self, parameter: Any) -> str:
        if parameter.param_type_name == "argument":
            return "Arguments"
        if parameter.name in _HELP:
            return "Help"
        common = (title for title, flags in _COMMON.items() if parameter.opts[0] in flags)
        group = getattr(self.callback, "group_of", {}).get(parameter.name, "")
        return next(common, _SHARED_GROUPS.get(group, "Options"))

    def format_options(self, ctx: Any, formatter: Any) -> None:
        rare = dict.fromkeys(_SHARED_GROUPS.values()) if ctx.meta.get("help_all") else ()
        for title in ("Arguments", "Options", *_COMMON, *rare, "Help"):
            members = (parameter for parameter in self.get_params(ctx) if self._section(parameter) == title)
            if rows := [row for parameter in members if (row := parameter.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(rows)
