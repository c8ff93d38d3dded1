"""The environment ids."""

import gymnasium

PRESET_OF_ID = {
    "WDRLQ-Robust-v0": "robust",
    "WDRLQ-v0": "two-state",
    "WDRLQ-NearThreshold-v0": "near-threshold",
    "WDRLQ-SixState-v0": "six-state",
    "WDRLQ-QuadrupleTank-v0": "quadruple-tank",
    "WDRLQ-TwoAreaGrid-v0": "two-area-grid",
    "WDRLQ-Building-v0": "building",
    "WDRLQ-Sensor-v0": "sensor",
    "WDRLQ-Pendulum-v0": "pendulum",
    "WDRLQ-TwoLinkArm-v0": "two-link-arm",
    "WDRLQ-SixJointArm-v0": "six-joint-arm",
}
ROBOT_ID, ROBOT_TRAINING_ID = "WDRLQ-Robot-v0", "WDRLQ-Robot-Train-v0"  # for the user's own model


PRESET_OF_TRAINING_ID = {env_id.replace("-v0", "-Train-v0"): preset for env_id, preset in PRESET_OF_ID.items()}


def bare_id(env_id: str) -> str:
    """The id without the module that Gymnasium is asked to import."""
    return env_id.removeprefix("wdrl_gym:")


def is_training_id(name: object) -> bool:
    """Whether this is one of the ids to train on."""
    return isinstance(name, str) and bare_id(name) in (*PRESET_OF_TRAINING_ID, ROBOT_TRAINING_ID)


def register_environments() -> None:
    """Register each id with no `max_episode_steps`: the task itself ends at the horizon."""
    for presets, single, vector in (
        (PRESET_OF_ID, "envs:WDRLQEnv", "envs:WDRLQVectorEnv"),
        (PRESET_OF_TRAINING_ID, "envs.training:TrainingEnv", "envs.training:TrainingVectorEnv"),
    ):
        for env_id, preset in presets.items():
            gymnasium.register(
                env_id,
                entry_point=f"wdrl_gym.{single}",
                vector_entry_point=f"wdrl_gym.{vector}",
                kwargs={"problem": preset},
            )
    for env_id, kind in ((ROBOT_ID, "env"), (ROBOT_TRAINING_ID, "training_env")):
        entry_point = f"wdrl_gym.envs.own_robot:{kind}"
        gymnasium.register(env_id, entry_point=entry_point, vector_entry_point=f"{entry_point}s")
