"""The module paths of earlier releases, which stored files hold."""

from aoi_gym.support.moved import redirect

_PLACES = {
    ("support.*", "checks errors files jit"): "*",
    ("link.*", "channel channel_models dynamics limits observations policy"): "*",
    ("link.*", "presets scenario"): "*",
    ("envs.*", "registration rendering vector"): "*",
    ("envs.*", "single"): "env",
    ("traces.slots.*", "counters"): "traces.*",
    ("traces.fitting.*", "baum_welch"): "traces.*",
    ("traces.fitting.*", "multistart"): "traces.searching",
}

redirect("aoi_gym", _PLACES)
