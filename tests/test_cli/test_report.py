from aoi_agents import train
from aoi_baselines import solve
from aoi_cli.report.figures import worst_states


def test_the_one_wrong_state_takes_the_whole_loss():
    policy = solve().policy
    policy[1, 0, 0] = 1
    (loss,) = worst_states(train(lambda task: task.report(policy), steps=1))
    assert (loss.state, round(loss.share, 9)) == ((1, 0, 0), 1)
