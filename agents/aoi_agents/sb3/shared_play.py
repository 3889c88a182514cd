"""Read the play of a `VecEnv` without taking it from a user who records it too."""

from stable_baselines3.common.vec_env import VecEnv

from aoi_agents.sb3.vec_env import NativeVecEnv
from aoi_gym import Play
from aoi_gym.envs.recorder import Recorder

# The reader that `take_play` is.
_USER = 0


class _SharedRecorder(Recorder):
    """Gives each of several readers all that was played since that reader last asked."""

    def __init__(self, recorder: Recorder, unread: dict[int, Play]) -> None:
        vars(self).update(vars(recorder))
        self.unread = unread

    def take(self, reader: int = _USER) -> Play:
        play = super().take()
        self.unread = {one: earlier + play for one, earlier in self.unread.items()}
        play, self.unread[reader] = self.unread.get(reader, play), Play()
        return play


class PlayTap:
    """One more reader of what `envs` play, from now until `close`."""

    def __init__(self, envs: VecEnv) -> None:
        self._envs = envs.unwrapped
        is_native = isinstance(self._envs, NativeVecEnv)
        self._links = range(1 if is_native else envs.num_envs)
        for i in self._links:
            recorder = self._get(i)
            if not isinstance(recorder, _SharedRecorder):
                unread = {_USER: Play()} if recorder else {}
                copies = envs.num_envs if is_native else 1
                recorder = recorder or Recorder(envs.get_attr("problem", i)[0], copies)
                recorder = _SharedRecorder(recorder, unread)
            recorder.take(id(self))
            self._put(i, recorder)

    def take(self) -> Play:
        """Return what was played since the last call."""
        plays = []
        for i in self._links:
            recorder = self._get(i)
            assert isinstance(recorder, _SharedRecorder)
            plays.append(recorder.take(id(self)))
            self._put(i, recorder)  # From a worker it came as a copy.
        return sum(plays, Play())

    def close(self) -> None:
        """Stop reading, and stop the recording if no one else reads it."""
        for i in self._links:
            recorder = self._get(i)
            assert isinstance(recorder, _SharedRecorder)
            del recorder.unread[id(self)]
            self._put(i, recorder if recorder.unread else None)

    def _get(self, link: int) -> Recorder | None:
        recorder: Recorder | None = self._envs.get_attr("_recorder", link)[0]
        return recorder

    def _put(self, link: int, recorder: Recorder | None) -> None:
        if isinstance(self._envs, NativeVecEnv):
            self._envs.set_attr("_recorder", recorder)
        else:
            self._envs.env_method("set_wrapper_attr", "_recorder", recorder, indices=link)
