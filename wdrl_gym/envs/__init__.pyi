from .attack import AttackEnv as AttackEnv
from .episodes import NotRunningError as NotRunningError
from .game import GameEnv as GameEnv
from .single import WDRLQEnv as WDRLQEnv
from .vector import WDRLQVectorEnv as WDRLQVectorEnv
