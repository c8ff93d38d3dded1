"""Finding the training view that a user's model was trained on."""

from typing import Any

from wdrl_gym import TrainingView, load_problem
from wdrl_gym.loading import ProblemLike
from wdrl_gym.registration import is_training_id
from wdrl_gym.simulation import is_view_model, require_same_shape


def mapped_back(agent: Any, problem: ProblemLike) -> Any:
    """The agent in the plant's units, if its spaces show a view and it is certain which. Otherwise as it is."""
    if not is_view_model(agent):
        return agent
    env = agent.get_env() if hasattr(agent, "get_env") else None
    views: list[Any] = env.get_attr("view") if env is not None and env.has_attr("view") else []
    if views and isinstance(views[0], TrainingView):
        require_same_shape(views[0].problem, load_problem(problem))
        return views[0].agent(agent)
    return TrainingView(problem).agent(agent) if is_training_id(problem) else agent
