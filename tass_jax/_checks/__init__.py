"""Every warning about a fit or about the present. `table.py` lists the checks."""

from functools import partial

from tass_jax._checks import table
from tass_jax._checks.check import Check, Subject
from tass_jax._checks.decoded import Decoded
from tass_jax._fit.settings import Finding
from tass_jax._predict.posterior import Posterior
from tass_jax._predict.training import Training


def _run(checks: tuple[Check, ...], subject: object) -> list[Finding]:
    return [check.finding(facts) for check in checks for facts in check.test(subject)]


def channel_findings(channels: list[Decoded]) -> list[Finding]:
    """Among several channels, one that misbehaves does not spoil the dates while another is sound."""
    found = [[(check, facts) for check in table.CHANNEL for facts in check.test(one)] for one in channels]
    spoilt = all(any(check.finding(facts).serious for check, facts in own) for own in found)
    return [
        check.finding(facts, f"Channel {c}: " * (len(found) > 1), spoilt)
        for c, own in enumerate(found, 1)
        for check, facts in own
    ]


def _checked(subject: Subject) -> list[Finding]:
    found = _run(table.ANY_FIT, subject)
    if subject.labelling:
        return found + _run(table.LABELLED, subject)
    found += channel_findings(subject.channels) + (_run(table.UNLABELLED, subject) if subject.regimes > 1 else [])
    return found if any(finding.serious for finding in found) else found + _run(table.IF_SOUND, subject)


def fit_findings(training: Training) -> tuple[Finding, ...]:
    """What speaks against a fit. A saved one keeps what was found then, and given parameters are not checked."""
    if (saved := training.fit.estimate.warnings) is not None or training.fit.settings is None:
        return saved or ()
    return training.once("findings", lambda: tuple(_checked(Subject(training))))


def findings(posterior: Posterior) -> list[Finding]:
    """All that speaks against the input, the fit and the starting point of the predictions."""
    present = partial(_run, table.PRESENT, posterior)
    return [*_run(table.INPUT, posterior), *fit_findings(posterior.training), *posterior.once("findings", present)]
