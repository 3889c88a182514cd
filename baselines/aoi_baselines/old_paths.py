"""The module paths of earlier releases, which stored files hold."""

from aoi_baselines.verbs import score, solve, to_toy_text
from aoi_gym.support.moved import DEPARTED, redirect

_PLACES = {
    ("links.chains.*", "long_run model sweeps tails"): "* chains.*",
    ("links.evaluation.*", "law theory metrics"): "* evaluation.*",
    ("links.optimum.*", "frontiers lp solving weighted"): "* optimum.*",
    ("links.optimum.*", "beliefs blind paced solutions"): "optimum.*",
    ("links.*", "chains evaluation optimum"): "*",
    ("links.*", "estimates rollouts simulation"): "* sampling.*",
    ("links.*", "exports"): "* exports.models",
    ("links.*", "losses"): "* scoring.*",
    ("links.*", "scores"): "scoring scoring.*",
    ("links.play.*", "checks tables"): "play.*",
    ("links.play.*", "scores"): "play.links",
    ("fleets.*", "random_access"): "*",
    ("fleets.*", "baselines"): "fleet_*",
    ("fleets.*", "scores"): "fleet_* fleets.truth",
    ("fleets.random_access.*", "aloha"): "random_access.*",
    ("*", "play"): "sampling",
    ("play.*", "env_adapters"): "sampling.*",
    ("play.*", "env_rollouts"): "sampling.* sampling.stacks",
    ("play.*", "scores"): "play_*",
    ("devices.*", "replays"): "* sampling.*",
    ("devices.*", "policy_design"): "sampling.* sampling.evidence",
    ("devices.*", "firmware"): "exports.*",
    ("devices.*", "worst_rate"): "evaluation.*",
}

redirect("aoi_baselines", _PLACES)
# A pickle names a function by its module too, and these are now the verbs of every kind.
DEPARTED["aoi_baselines.links.optimum.solving"] = {"solve": solve}
DEPARTED["aoi_baselines.links.scores"] = {"score": score}
DEPARTED["aoi_baselines.links.exports"] = {"to_toy_text": to_toy_text}
