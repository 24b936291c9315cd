"""Storm's answer for a PRISM file, in sound mode. The benchmark runs this file as a process of its own."""

import re
import sys
from pathlib import Path


def storm(path):
    """The least expected time, or if the file says so the best long-run average. Good to 1e-6, relative."""
    import stormpy

    program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties(re.search(r"Rm..=\? \[.*\]", Path(path).read_text())[0], program)
    model = stormpy.build_model(program, properties)
    environment = stormpy.Environment()
    environment.solver().force_soundness = True
    result = stormpy.model_checking(model, properties[0], only_initial_states=True, environment=environment)
    return float(result.get_value(model.initial_states[0]))


if __name__ == "__main__":
    print(storm(sys.argv[1]))
