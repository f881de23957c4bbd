"""The fuzzers' targets keep working between fuzzing runs, which are too long for this suite."""

import random

import pytest

from tests.support.fuzzing import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_parser_keeps_its_rules_on_sound_input_and_on_damaged_copies(name, tmp_path):
    target, chance = TARGETS[name], random.Random(0)
    seeds = target.seeds()
    assert seeds
    for seed in seeds:
        target.check(seed, tmp_path)
        for _ in range(5):
            start = chance.randrange(len(seed))
            target.check(seed[:start] + chance.randbytes(2) + seed[start + 3 :], tmp_path)
