"""The optional sections of a scenario file. Each is a module here, named after its key, with:

    Section                    the pydantic model of the key's value
    check(section, scenario)   optional; raises `InputError` if the two do not fit
    expand(scenario)           optional; the scenario with the flows that the section implies

Strategies find the value in `Scenario.sections`, in JSON's types and with defaults filled in.
"""

import pkgutil
from importlib import import_module
from types import ModuleType


def modules() -> dict[str, ModuleType]:
    return {x.name: import_module(f"{__name__}.{x.name}") for x in pkgutil.iter_modules(__path__)}
