"""Every name, argument, flag and prior key of a release remains."""

import json
import re
from pathlib import Path

import pytest

from tests.release import interface

RELEASES = {path.parent.name: json.loads(path.read_text("utf-8")) for path in Path(__file__).parent.glob("*/*.json")}
# Today's default, where a release had another. CHANGELOG.md has the upgrade step of each that means something new.
NEW_DEFAULTS = {
    ("zoo.fit", "method"): "'mcmc'",
    ("zoo.fit", "draws"): "None",
    ("zoo.fit", "thin_households"): "None",
    ("zoo.shock_sensitivity", "scales"): "None",
    ("zoo.partners.model", "shared_shock"): "None",
    ("zoo.coviewing.model", "shared_shock"): "None",
    ("zoo.audience.model", "weighted"): "None",
    ("zoo.baskets.model", "order"): "None",
    ("zoo.baskets.from_receipts", "least_purchases"): "0",
    ("zoo.baskets.example", "households"): "155",
    ("zoo.baskets.read", "promotions"): "'auto'",
    ("zoo.baskets.best_discounts", "levels"): "None",
}


REMOVED = {"geometry"}  # with its upgrade step too
REMOVED_FROM_SPEC = {"target_accept", "trajectory", "tuning", "survey"}


def without_address(default):
    return re.sub(r" at 0x\w+", "", str(default))


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_every_released_function_takes_its_arguments(release):
    current = interface.functions()
    for name, then in RELEASES[release]["functions"].items():
        if name.removeprefix("zoo.ModelSpec.") in REMOVED_FROM_SPEC:
            continue
        then = [
            each
            for each in then
            if each[0] not in REMOVED | (REMOVED_FROM_SPEC if name.startswith("zoo.ModelSpec") else set())
        ]
        now = {argument: (kind, default) for argument, kind, default in current[name]}
        by_position = [argument for argument, kind, _ in then if kind.startswith("POSITIONAL")]
        assert list(now)[: len(by_position)] == by_position, name
        for argument, kind, default in then:
            kind_now, default_now = now.pop(argument)
            allowed = map(without_address, (default, NEW_DEFAULTS.get((name, argument), default)))
            assert kind_now == kind and without_address(default_now) in allowed, (name, argument)
        assert all(default is not None or kind.startswith("VAR") for kind, default in now.values()), name


@pytest.mark.parametrize("release", sorted(RELEASES))
@pytest.mark.parametrize(("part", "current"), [("flags", interface.flags), ("prior keys", interface.prior_keys)])
def test_released_flags_and_prior_keys_remain(release, part, current):
    now = current()
    for owner, names in RELEASES[release][part].items():
        assert set(names) <= set(now[owner]), owner
