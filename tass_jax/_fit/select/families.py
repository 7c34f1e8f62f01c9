"""family="auto": the kind of value in each channel. The normal family is left only where it is at fault.

Two values, or a pile of equal ones at an end of the range, rule it out at once. Otherwise it is fitted first, and
closed forms along its decoded regimes tell whether another family is worth fitting. Labels stand in for those fits.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tass_jax._errors import TassError
from tass_jax._fit.search.spectrum import smooth
from tass_jax._fit.select.candidates import Selected, select
from tass_jax._fit.select.family_scores import Channel
from tass_jax._fit.settings import Choice, Settings
from tass_jax._fit.spells.values import sample_rows, sampled
from tass_jax._model.emissions import EMISSIONS
from tass_jax._model.emissions.censored import Censored, piled_up
from tass_jax._model.series import Data
from tass_jax._model.validation import check_kind

_LEAST_GAIN = 6.0  # in log-likelihood, beyond BIC's charge
_PLAINER = 12.0  # the gain for which the plainest account of a pile of values is given up
_FAULT = 0.05  # a gain for each value that puts the normal law at fault. A skewness of 0.8 gives about this.
_IMPOSSIBLE = 0.01  # so does this chance of a negative value, where there is none
_NARROW = 1.5  # between values that differ by less than this factor, a logarithm is as good as straight
_HOPE = 1.5  # what a refit may gain, over the closed form on a path that was decoded under another family
_LEAST_VALUES = 20
_MOST_REFITS = 2
_CENSORED = ("censored", "censored_lognormal")


class Options(NamedTuple):
    """The families that a channel may have. Unless the first is "normal", `fault` says why not."""

    families: tuple[str, ...]
    fault: str = ""


def _options(channel: Channel, asked: str) -> Options:
    x, distinct, settings = channel.values, channel.distinct, channel.settings
    if asked != "auto":
        constants = EMISSIONS[asked].constants(x, settings.limits)
        check_kind(asked, constants, x)
        if isinstance(EMISSIONS[asked], Censored) and not constants:
            raise TassError(
                f"family={asked!r} needs a limit, and the values pile up at neither end. Give limits, such as "
                "limits=(0.5, None), or fit with family='auto'."
            )
        return Options((asked,))
    if len(distinct) < 2:
        return Options(("normal",))
    (least, most), (low, high) = distinct[[0, -1]], settings.limits or (None, None)
    whole, wide = least >= 0 and (distinct == np.round(distinct)).all(), most > _NARROW * least > 0
    if least == low or most == high or ((low, high) != (None, None) and len(settings.family) == 1):
        return Options(_CENSORED[: 1 + wide], "there is a limit to what can be read")
    if len(distinct) == 2:
        return Options(("binary",), f"the only values are {least:g} and {most:g}")
    if len(x) < _LEAST_VALUES:
        return Options(("normal",))
    low, high = piled_up(x) if settings.limits is None else (None, None)
    positive = ("count",) * int(whole) + ("intermittent",) * int(least == 0) + ("lognormal", "cuberoot") * int(wide)
    if ends := [end for end in (low, high) if end is not None]:
        fault = f"{np.isin(x, ends).mean():.0%} of the values are exactly {' or '.join(f'{end:g}' for end in ends)}"
        return Options(positive * (ends == [0]) + _CENSORED[: 1 + wide], fault)
    return Options(("normal", *(positive if settings.noise != "t" and (wide or least == 0) else ())))


def _gains(channel: Channel, options: Options, now: str, path: np.ndarray, regimes: int) -> Iterator[tuple[float, str]]:
    """What each other family gains on the present one, in closed form. A fit never goes back to "normal"."""
    if others := [family for family in options.families if family not in (now, "normal")]:
        tails = now == "normal" and channel.settings.noise == "auto" and channel.data.label is not None
        base = channel.rough(now, path, regimes, tails).logchance
        yield from ((channel.rough(family, path, regimes).logchance - base, family) for family in others)


def _fault(channel: Channel, gain: float, negative: float, saved_regimes: int = 0) -> str:
    """What is wrong with the normal law, if another family's gain on it is reason enough to leave it."""
    if gain < _LEAST_GAIN:
        return ""
    better = f"the BIC is lower by {2 * gain:.0f}"
    if negative > _IMPOSSIBLE:
        return f"a normal law would make {negative:.0%} of the values negative, and {better}"
    if gain > _FAULT * len(channel.values):
        return f"a normal law fits the values badly: {better}"
    return f"a normal law needs {saved_regimes} more regime(s) to patch it, and {better}" if saved_regimes > 0 else ""


def _on_path(channel: Channel, options: Options, path: np.ndarray, regimes: int) -> tuple[str, str]:
    """The family that suits a known path, and the normal law's fault if it is another."""
    first = options.families[0]
    gain, best = max(_gains(channel, options, first, path, regimes), default=(0.0, first))
    if first != "normal":
        return best if gain > _PLAINER else first, options.fault
    fault = gain > 0 and _fault(channel, gain, channel.rough(first, path, regimes).negative)
    return (best, fault) if fault else (first, "")


def _choices(families: tuple[str, ...], faults: list[str]) -> tuple[Choice, ...]:
    choices = []
    for number, (family, fault) in enumerate(zip(families, faults, strict=True), 1):
        if fault:
            emission, whose = EMISSIONS[family], f" of channel {number}" * (len(families) > 1)
            scale = f" The levels describe {emission.scale_words}." * bool(emission.scale_words)
            text = f"The values{whose} are taken as {emission.words} (family={family!r}), since {fault}.{scale}"
            choices.append(Choice("family", True, text))
    return tuple(choices)


def _channels(data: Data, settings: Settings) -> tuple[list[Channel], list[Options]]:
    channels = [Channel(data, settings, index) for index in range(len(settings.family))]
    return channels, [_options(channel, asked) for channel, asked in zip(channels, settings.family, strict=True)]


def families_given_labels(data: Data, settings: Settings) -> tuple[tuple[str, ...], tuple[Choice, ...]]:
    """Each channel's family, and a sentence on each that is not the normal one."""
    channels, options = _channels(data, settings)
    if len(rows := sample_rows(len(data.x))) < len(data.x):
        data = sampled(data, rows)
        channels = [Channel(data, settings, channel.index) for channel in channels]
    found = [
        _on_path(channel, own, data.label, settings.regimes or 2)
        if (channel.seen & (data.label >= 0)).sum() >= _LEAST_VALUES
        else (own.families[0], own.fault)
        for channel, own in zip(channels, options, strict=True)
    ]
    families = tuple(family for family, _ in found)
    return families, _choices(families, [fault for _, fault in found])


def families_kept(settings: Settings, families: tuple[str, ...]) -> tuple[Choice, ...]:
    """For a fit that climbs from an earlier one, a sentence on each family that was chosen then."""
    chosen = [asked == "auto" and family != "normal" for asked, family in zip(settings.family, families, strict=True)]
    return _choices(families, ["that was chosen in the first fit" * own for own in chosen])


def _highs_and_lows(channel: Channel) -> np.ndarray:
    """A first guess at two regimes."""
    height = 1.0 * (channel.x > channel.distinct[0]) + (channel.x > channel.values.mean())
    smoothed = smooth(np.where(channel.seen, height, height[channel.seen].mean()), 5)
    return (smoothed > smoothed.mean()).astype(int)


def _fair_bic(channels: list[Channel], selected: Selected, index: int) -> float:
    """A candidate's BIC, with the chance of each reading in place of its density."""
    estimate = selected.fit.estimates[index]
    scores = [channel.fitted(estimate.params, selected.paths[index]) for channel in channels]
    return estimate.bic - 2 * sum(score.logchance - score.loglik for score in scores)


def _proposal(channels: list[Channel], options: list[Options], selected: Selected) -> tuple[str, ...]:
    """The families that promise the lowest BIC with the chosen regimes, or with fewer."""
    fit, chosen = selected.fit, selected.fit.estimate.params
    now, best_bic = chosen.families, _fair_bic(channels, selected, fit.chosen)
    paths = [
        (e.params.regimes, selected.paths[k], (_fair_bic(channels, selected, k) - best_bic) / 2)
        for k, e in enumerate(fit.estimates)
        if k != fit.chosen and 1 < e.params.regimes < chosen.regimes and e.params.ar_order == chosen.ar_order
    ] + [(chosen.regimes, selected.paths[fit.chosen], 0.0)]
    if chosen.regimes > 1:
        # A fit under the wrong law may have found no regime that is real.
        flat = 0 * selected.paths[0]
        alone = sum(channel.rough(now[channel.index], flat, 1).logchance for channel in channels)
        paths.append((1, flat, -best_bic / 2 - alone))
    proposals = [(0.0, now)]
    # Fewer regimes are worth a fit only if they promise more than the chosen ones do under the same change of family.
    same_regimes = sum(
        max(
            [
                0.0,
                *(
                    gain
                    for gain, _ in _gains(channel, own, now[channel.index], selected.paths[fit.chosen], chosen.regimes)
                ),
            ]
        )
        for channel, own in zip(channels, options, strict=True)
    )
    for regimes, path, behind in paths:
        families, total = list(now), -behind
        for c, (channel, own) in enumerate(zip(channels, options, strict=True)):
            gain, family = max(_gains(channel, own, now[c], path, regimes), default=(0.0, now[c]))
            # The path was decoded under the present family, which flatters it. So the bar is halved.
            if gain > (_PLAINER if own.fault else _LEAST_GAIN / 2) and (
                now[c] != "normal"
                or _fault(channel, 2 * gain, channel.rough("normal", path, regimes).negative, chosen.regimes - regimes)
            ):
                families[c], total = family, total + _HOPE * gain
        if tuple(families) != now and (regimes == chosen.regimes or total > _HOPE * same_regimes):
            proposals.append((total, tuple(families)))
    return max(proposals)[1]


def select_with_families(data: Data, settings: Settings) -> tuple[Selected, tuple[Choice, ...]]:
    """Without labels: the fit under each channel's family, and a sentence on each that is not the normal one."""
    channels, options = _channels(data, settings)
    families = tuple(
        _on_path(channel, own, _highs_and_lows(channel), 2)[0] if own.fault else own.families[0]
        for channel, own in zip(channels, options, strict=True)
    )
    best, faults = select(data, replace(settings, family=families)), [own.fault for own in options]
    tried = {families}
    for _ in range(_MOST_REFITS if any(len(own.families) > 1 for own in options) else 0):
        if (proposed := _proposal(channels, options, best)) in tried:
            break
        tried.add(proposed)
        old, rival = best.fit, select(data, replace(settings, family=proposed))
        gain = (_fair_bic(channels, best, old.chosen) - _fair_bic(channels, rival, rival.fit.chosen)) / 2
        saved = old.estimate.params.regimes - rival.fit.estimate.params.regimes
        found = [
            fault or _fault(channel, gain, channel.fitted(old.estimate.params, best.paths[old.chosen]).negative, saved)
            if family != was
            else fault
            for channel, fault, family, was in zip(channels, faults, proposed, families, strict=True)
        ]
        if gain > 0 and all(fault for fault, new, was in zip(found, proposed, families, strict=True) if new != was):
            best, families, faults = rival, proposed, found
    return best, _choices(families, faults)
