"""Every flaw of a history, in the order in which they are cured."""

from collections.abc import Sequence
from dataclasses import replace

from sbts_torch.cleaning.cells import faulty_cells
from sbts_torch.cleaning.evidence import Evidence, own_evidence
from sbts_torch.cleaning.flaws import Flaw, Observed
from sbts_torch.cleaning.gaps import gaps_of
from sbts_torch.cleaning.splits import splits_of


def flaws_of(observed: Observed, evidence: Sequence[Evidence], zeros: bool) -> list[Flaw]:
    """Faulty cells, then splits among the sound ones, then gaps.

    Unless ``zeros``, a value of zero or less is never taken for a missing one.
    """
    cells = list(faulty_cells(observed, zeros))
    if cells:
        observed = replace(observed, values=observed.values.copy())
        for flaw in cells:
            flaw.cure(observed.values)
    evidence = [*evidence, *own_evidence(observed)]
    return [*cells, *splits_of(observed, evidence), *gaps_of(observed)]
