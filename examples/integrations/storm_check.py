"""The Storm model checker solves the exported model."""

from pathlib import Path
from tempfile import TemporaryDirectory

import stormpy

from aoi_baselines import solve, to_prism

with TemporaryDirectory() as folder:
    path = Path(folder, "link.prism")
    path.write_text(to_prism("paper"))  # The same as `aoi-gym export --out link.prism`.
    program = stormpy.parse_prism_program(str(path))

query = 'multi(R{"violation"}min=? [LRA], R{"sent"}<=0.4 [LRA])'
properties = stormpy.parse_properties(query, program)
model = stormpy.build_model(program, properties)
result = stormpy.model_checking(model, properties[0], only_initial_states=True)
optimum = result.get_value(model.initial_states[0])
print(f"Storm {optimum:.5f}, solve {solve('paper').bound:.5f}")
