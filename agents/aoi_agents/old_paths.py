"""The module paths of earlier releases, which stored files hold."""

from aoi_gym.support.moved import MOVED, RENAMED_CLASSES, redirect

_PLACES = {
    ("inference.*", "posteriors rules"): "*",
    ("*", "budget"): "caution",
    ("budget.*", "backoff"): "caution.guard",
    ("budget.*", "channel_statistics"): "caution.witness",
    ("tasks.*", "fleet_task"): "*",
    ("tasks.*", "counting_wrappers"): "counted",
    ("tasks.*", "step_counter"): "ledger",
    ("tasks.*", "link_task"): "task",
    ("tasks.*", "observation_modes"): "views",
    ("runs.*", "registry"): "*",
    ("learners.*", "averaging"): "*",
    ("learners.*", "penalty_scale"): "units",
    ("learners.*", "primal_dual"): "sb3.*",
    ("sb3.reading.*", "actions archives fleet_models records setups tables"): "sb3.*",
}

redirect("aoi_agents", _PLACES)
MOVED["aoi_agents.sb3.shared_play"] = "aoi_gym.envs.recorder"
RENAMED_CLASSES |= {
    "_SharedRecorder": "Recorder",
    "Guard": "Backoff",
    "_Judge": "_RateTest",
    "Witness": "ChannelStatistics",
    "Watch": "StatisticsFeed",
    "Ledger": "StepCounter",
    "PenaltyUnit": "PenaltyScale",
    "Views": "ObservationModes",
}
