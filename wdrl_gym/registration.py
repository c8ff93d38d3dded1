"""The environment ids."""

import gymnasium

PRESET_OF_ID = {
    "WDRLQ-v0": "two-state",
    "WDRLQ-NearThreshold-v0": "near-threshold",
    "WDRLQ-SixState-v0": "six-state",
    "WDRLQ-QuadrupleTank-v0": "quadruple-tank",
    "WDRLQ-TwoAreaGrid-v0": "two-area-grid",
}


def register_environments() -> None:
    """Register each id with no `max_episode_steps`: the task itself ends at the horizon."""
    for env_id, preset in PRESET_OF_ID.items():
        gymnasium.register(
            env_id,
            entry_point="wdrl_gym.envs:WDRLQEnv",
            vector_entry_point="wdrl_gym.envs:WDRLQVectorEnv",
            kwargs={"problem": preset},
        )
