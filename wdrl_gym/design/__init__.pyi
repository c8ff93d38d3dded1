from .backtests import backtest as backtest
from .export import export_controller as export_controller
from .export import load_controller as load_controller
from .tuning import Costs as Costs
from .tuning import Tuning as Tuning
from .tuning import tune_penalty as tune_penalty
