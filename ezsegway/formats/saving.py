"""Writing a scenario."""

import json
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ezsegway.formats.documents import YAML_SUFFIXES
from ezsegway.formats.matches import format_match
from ezsegway.formats.schema import SCENARIO_FORMAT
from global_ctl.model import MBPS, Flow, Route, Scenario, weight_by_path
from protocol.rules import WHOLE


def scenario_to_dict(scenario: Scenario) -> dict[str, Any]:
    """The content of the scenario's file, in JSON's types. `scenario_from_dict` reads it back."""
    source = scenario.network
    network: dict[str, Any] = {"controller": source.controller_at} if source.controller_at else {}
    network["links"] = [
        {"a": x.a, "b": x.b, "capacity_mbps": x.capacity / MBPS, "delay_ms": x.delay_ms}
        for x in source.links
    ]
    if source.positions:
        network["positions"] = {name: list(place) for name, place in source.positions.items()}
    return {
        "format": SCENARIO_FORMAT,
        "name": scenario.name,
        "network": network,
        "flows": [_flow(flow) for flow in scenario.flows],
        **scenario.sections,
    }


def save_scenario(scenario: Scenario, path: str | PathLike[str]) -> None:
    """Write YAML if the file's name says so, and otherwise JSON."""
    as_yaml = Path(path).suffix.lower() in YAML_SUFFIXES
    text = _yaml(scenario) if as_yaml else scenario_to_json(scenario)
    Path(path).write_bytes(text.encode())


def scenario_to_json(scenario: Scenario) -> str:
    """With one line for each link and flow."""
    return _lay_out(scenario_to_dict(scenario), "") + "\n"


def _yaml(scenario: Scenario) -> str:
    import yaml

    return yaml.dump(
        scenario_to_dict(scenario),
        Dumper=getattr(yaml, "CSafeDumper", yaml.SafeDumper),
        default_flow_style=None,
        sort_keys=False,
        allow_unicode=True,
        width=100,
    )


def _flow(flow: Flow) -> dict[str, Any]:
    entry = {
        "id": flow.id,
        "volume_mbps": flow.volume / MBPS,
        "old": _routing(flow.old),
        "new": _routing(flow.new),
    }
    optional = {
        "waypoints": list(flow.waypoints),
        "match": format_match(flow.match),
        "priority": flow.priority,
    }
    return entry | {key: value for key, value in optional.items() if value}


def _routing(routes: Sequence[Route]) -> list[Any]:
    weights = weight_by_path(routes)
    if len(weights) == 1:
        return list(routes[0].path)
    return [{"path": list(path), "share": weight / WHOLE} for path, weight in weights.items()]


def _lay_out(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        rows = [f"{inner}{_line(key)}: {_lay_out(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(rows) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _line(item) for item in value) + f"\n{indent}]"
    return _line(value)


def _line(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
