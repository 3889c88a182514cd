"""The actions among which a tabular learner chooses."""

from aoi_agents.tasks.table_task import TableTask
from aoi_gym.support.checks import Flags


def choices(task: TableTask) -> Flags:
    """Return the allowed actions, shape (S, A), or all of them where the action is the cost.

    There the others only idle, and the learner finds that out by itself.
    """
    return task.allowed | task.action_is_cost
