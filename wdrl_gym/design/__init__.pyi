from .backtests import backtest as backtest
from .evidence import Change as Change
from .evidence import Costs as Costs
from .export import controller_path as controller_path
from .export import export_controller as export_controller
from .export import load_controller as load_controller
from .tuning import tune_penalty as tune_penalty
from .tuning_result import Tuning as Tuning
