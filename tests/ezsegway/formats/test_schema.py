import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from ezsegway.formats.documents import read_document
from tests.support import ROOT, document

PUBLISHED = json.loads((ROOT / "docs" / "assets" / "scenario.schema.json").read_bytes())
VALIDATOR = Draft202012Validator(PUBLISHED)


def test_the_published_schema_is_current(cli):
    Draft202012Validator.check_schema(PUBLISHED)
    advice = "run: ezsegway schema > docs/assets/scenario.schema.json"
    assert json.loads(cli("schema").out) == PUBLISHED, advice


def test_it_accepts_every_example():
    files = [x for x in (ROOT / "examples").rglob("*") if x.suffix in (".json", ".yaml")]
    documents = map(read_document, [*files, Path(__file__).with_name("scenario-v1.json")])
    scenarios = [x for x in documents if "network" in x and "flows" in x]
    assert len(scenarios) > 14
    for scenario in scenarios:
        VALIDATOR.validate(scenario)


@pytest.mark.parametrize("change", [{"volume_mbps": -1}, {"waypoint": []}, {"old": "ab"}])
def test_it_rejects_a_wrong_shape(change):
    assert VALIDATOR.is_valid(document(("f", 1, "ab", "")))
    assert not VALIDATOR.is_valid(document(("f", 1, "ab", "", change)))
