from .attack import AttackEnv as AttackEnv
from .errors import NotRunningError as NotRunningError
from .game import GameEnv as GameEnv
from .single import WDRLQEnv as WDRLQEnv
from .training import ScaledAgent as ScaledAgent
from .training import Scaling as Scaling
from .training import TrainingView as TrainingView
from .vector import WDRLQVectorEnv as WDRLQVectorEnv
