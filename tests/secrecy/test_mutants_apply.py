"""`make mutants` is too slow for CI, so this keeps its list in step with the source."""

from mutants import MUTANTS, ROOT


def test_every_mutant_still_finds_its_line():
    assert [mutant.name for mutant in MUTANTS if (ROOT / mutant.path).read_text().count(mutant.old) != 1] == []
