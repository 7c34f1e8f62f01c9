"""Whether the spells' lengths follow a season or a hidden pace."""

from collections.abc import Sequence

import numpy as np

from tass_jax._fit.select.extensions import season_terms, season_words
from tass_jax._fit.settings import Choice, Season, Settings
from tass_jax._fit.spells import paces
from tass_jax._fit.spells.exposure import Cycle, Exposure
from tass_jax._fit.spells.lengths import Lengths, fit_lengths, some_spells
from tass_jax._fit.spells.timing import SpellTimes
from tass_jax._model.clocks.renewing import SPEED_TERMS
from tass_jax._model.drivers import standardised
from tass_jax._model.spells import Spells

# A season and a pace are tried on a sample. An effect that 1,500 spells do not show moves no date by much.
_MOST_SPELLS, _MOST_ROWS, _LEAST_SPELLS = 1500, 60_000, 300
_LEAST_EVIDENCE = 2.5  # a log Bayes factor. It is high because the best of several seasons is taken.
_SPELLS_FOR_A_PACE = 16  # with fewer, a correlation of a half between neighbours is within chance
_ODD_LAW = 6.0  # Jarque and Bera's statistic, which normal lengths pass one time in twenty
_DIFFERENT = 1.5  # a ratio between the regimes' alphas that is worth a word


def _cycle(season: Season | None) -> Cycle | None:
    return season and Cycle(season.phase, season.period, season_terms(SPEED_TERMS, season))


def _own_lengths(
    spells: Spells, times: SpellTimes, lengths: Lengths, drivers: np.ndarray | None, season: Season | None
) -> np.ndarray:
    """The own time, in ticks, of each spell whose regime is not -1."""
    z = None if lengths.more.driver_speed is None else standardised(lengths.more, drivers)
    own = Exposure(spells, times, z, _cycle(season)).own_times(lengths.coordinates[:, 2:])[0][1]
    known = spells.regime[spells.regime >= 0]
    return own[: len(known)] / times.tick[known]


def _hints_at_a_pace(spells: Spells, own_lengths: np.ndarray, odd_laws: bool) -> bool:
    """Whether a record's long spells are followed by long ones, or, if `odd_laws` count, the lengths are skewed."""
    known = spells.regime >= 0
    time, regime, record = (c[spells.whole[known]] for c in (own_lengths, spells.regime[known], spells.record[known]))
    z, misfit = np.zeros(len(time)), 0.0
    for j in np.unique(regime):
        if (own := time[regime == j]).std() > 0.01:
            z[regime == j] = scores = (own - own.mean()) / own.std()
            misfit = max(misfit, len(own) * (np.mean(scores**3) ** 2 / 6 + (np.mean(scores**4) - 3) ** 2 / 24))
    pairs = [(z[k:] * z[:-k])[record[k:] == record[:-k]] for k in (1, len(np.unique(regime)))]
    return any(pair.sum() > 2 * np.sqrt(len(pair)) for pair in pairs) or (odd_laws and misfit > _ODD_LAW)


def _choice(option: str, words: str, kept: bool) -> Choice:
    return Choice(
        option, kept, f"The model has {words}." if kept else f"It was tried with {words}, which the data does not show."
    )


def regularity_choices(lengths: Lengths, settings: Settings) -> list[Choice]:
    if settings.regularity == "shared":
        return []
    if lengths.is_memoryless:
        return [
            Choice("memoryless", True, "The spells are memoryless: how long one has lasted says nothing of its end.")
        ]
    alike = "." if lengths.alpha.max() > _DIFFERENT * lengths.alpha.min() else ", and they are much alike."
    return [Choice("regularity", True, f"The model has a regularity for each regime{alike}")]


def chosen_lengths(
    spells: Spells, times: SpellTimes, drivers: np.ndarray | None, settings: Settings, seasons: Sequence[Season]
) -> tuple[Lengths, Season | None, list[Choice]]:
    """The lengths, with the season and the pace that are asked for or that the spells show."""
    m, count, choices = settings.regimes or 2, len(spells.regime), []
    some = some_spells(spells, max(min(_MOST_SPELLS / count, _MOST_ROWS / len(spells.of_row)), _LEAST_SPELLS / count))

    def fit(spells: Spells, season: Season | None, pace: int = 0) -> Lengths:
        regularity, steps = settings.regularity, settings.max_steps
        return fit_lengths(
            spells, m, drivers, _cycle(season), times=times, pace=pace, regularity=regularity, steps=steps
        )

    best, season, pace = None, None, 0
    if seasons:
        best, season = max(((fit(some, s), s) for s in seasons), key=lambda pair: pair[0].evidence.get("season", 0))
        kept = settings.season != "auto" or best.evidence.get("season", 0) > _LEAST_EVIDENCE
        choices.append(_choice("season", f"a speed that follows {season_words(season.name)}", kept))
        best, season = (best, season) if kept else (None, None)
    best, tries_pace = best or fit(some, None), settings.pace is True
    # A pace costs ten times the rest of the fit, so a log of many spells gets one only if that is asked for.
    is_long_log = times.holds is not None and count > _MOST_SPELLS
    if settings.pace == "auto" and not is_long_log and (some.whole & (some.regime >= 0)).sum() >= _SPELLS_FOR_A_PACE:
        tries_pace = _hints_at_a_pace(some, _own_lengths(some, times, best, drivers, season), not settings.sharpen)
    if tries_pace:
        charge = np.log(max(int((some.regime >= 0).sum()), 8)) / 2  # BIC's, and at least AIC's
        for size, words in (
            (paces.PLAIN, "a pace that varies among spells" + (" and records" if spells.record[-1] else "")),
            (paces.WITH_ODDS, "more than one typical length for a regime"),
        ):
            trial = fit(some, season, size)
            added = m + 1 if size == paces.PLAIN else m * (size - paces.PLAIN - 1)
            kept = trial.loglik - best.loglik > charge * added or (settings.pace is True and not pace)
            choices.append(_choice("pace", words, bool(kept)))
            if not kept:
                break
            best, pace = trial, size
    if (some.regime != spells.regime).any():
        best = fit(spells, season, pace)
    return best, season, regularity_choices(best, settings) + choices
