"""Models that stable-baselines3 has saved. They hold pickles, which can run any code when they load."""

import io
import pickle
from pathlib import Path
from typing import Any

import numpy as np

from wdrl_gym import InputError
from wdrl_gym.errors import require_extra
from wdrl_gym.io import parsing, read_file

from ...scoring.agent_units import was_normalized

require_extra("stable_baselines3", "rl")

from stable_baselines3.common.save_util import load_from_zip_file  # noqa: E402
from stable_baselines3.common.vec_env import VecNormalize  # noqa: E402


class SavedModel:
    """The policy of any of the library's algorithms, with the statistics that it was trained behind."""

    def __init__(self, path: Path, normalize: Path | None, horizon: int | None) -> None:
        with parsing(path, "model of stable-baselines3"):
            # The schedules are pickled code, which breaks between versions of Python and is of no use for acting.
            unused = dict.fromkeys(("lr_schedule", "learning_rate", "clip_range"))
            stored: Any = load_from_zip_file(io.BytesIO(read_file(path)), device="cpu", custom_objects=unused)
            data, parameters, _ = stored
            self.observation_space, self.action_space = data["observation_space"], data["action_space"]
            self.gamma, self.use_sde = data.get("gamma"), data.get("use_sde")
            options = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
            self.policy = data["policy_class"](self.observation_space, self.action_space, lambda _: 0.0, **options)
            self.policy.load_state_dict(parameters["policy"])
        self._normalizer = None
        if normalize is not None:
            with parsing(normalize, "file of VecNormalize statistics"):
                self._normalizer = pickle.loads(read_file(normalize))
            if not isinstance(self._normalizer, VecNormalize):
                raise InputError(f"{normalize} holds no VecNormalize. Give the file that its save() wrote.")
        elif was_normalized(data, horizon):
            raise InputError(f"{path} was trained behind VecNormalize. Give its saved statistics: --normalize FILE.")

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> Any:
        if self._normalizer is not None:
            observation = self._normalizer.normalize_obs(np.asarray(observation))
        return self.policy.predict(observation, state, episode_start, deterministic)
